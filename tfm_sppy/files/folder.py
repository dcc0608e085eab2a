"""The folder that `solve` writes."""

import tempfile
from pathlib import Path

from tfm_sppy.errors import InputError


class ResultFolder:
    """The names of a run's files."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.result, self.checkpoint = path / "result.json", path / "checkpoint.json"
        self.plan_table, self.report = path / "plan.csv", path / "report.html"
        self.recourse = path / "recourse.json"
        self.derived = self.recourse, self.plan_table, self.report
        """These follow from a result, and must not outlast it."""
        self.instance = path / "solved_instance.json"
        """A copy of the instance that `result` solves, from which the report can be made again."""

    def check_writable(self) -> None:
        """Make the folder, and fail now if a result could not be saved in it."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.path).close()
        except OSError as error:
            cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
            raise InputError(f"--out {self.path}: cannot write there: {cause}") from None
        for file in (self.result, self.checkpoint, self.instance, *self.derived):
            if file.is_dir():
                raise InputError(f"--out {self.path}: cannot write {file.name}: it is a folder")

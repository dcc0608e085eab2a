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
        self.recourse, self.changes = path / "recourse.json", path / "changes.csv"
        self.trace = path / "trace.csv"
        self.derived = self.recourse, self.plan_table, self.changes, self.trace, self.report
        """These follow from a result, and must not outlast it."""
        self.instance = path / "solved_instance.json"
        """A copy of the instance that `result` solves, from which the report can be made again."""
        self.files = self.result, self.checkpoint, self.instance, *self.derived

    def check_writable(self, flag: str = "--out") -> None:
        """Fail now if a result could not be saved. The first file to be saved makes the folder."""
        try:
            nearest = next(
                p for p in (self.path, *self.path.parents) if p.exists() or p.is_symlink()
            )
            tempfile.TemporaryFile(dir=nearest).close()
        except OSError as error:
            is_file = isinstance(error, NotADirectoryError) and self.path.exists()
            cause = "it is a file" if is_file else error.strerror
            raise InputError(f"{flag} {self.path}: cannot write there: {cause}") from None
        for file in self.files:
            if file.is_dir():
                raise InputError(f"{flag} {self.path}: cannot write {file.name}: it is a folder")

"""The folder that `solve` writes."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

from tfm_sppy.errors import InputError


@dataclass(frozen=True)
class ResultFolder:
    """The names of a run's files."""

    path: Path

    @property
    def result(self) -> Path:
        return self.path / "result.json"

    @property
    def checkpoint(self) -> Path:
        return self.path / "checkpoint.json"

    @property
    def instance(self) -> Path:
        """A copy of the instance that `result` solves, from which the report can be made again."""
        return self.path / "solved_instance.json"

    @property
    def plan_table(self) -> Path:
        return self.path / "plan.csv"

    @property
    def report(self) -> Path:
        return self.path / "report.html"

    def check_writable(self) -> None:
        """Make the folder, and fail now if a result could not be saved in it."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.path).close()
        except OSError as error:
            cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
            raise InputError(f"--out {self.path}: cannot write there: {cause}") from None
        for file in (self.result, self.checkpoint, self.instance, self.plan_table, self.report):
            if file.is_dir():
                raise InputError(f"--out {self.path}: cannot write {file.name}: it is a folder")

"""The folder that `solve` writes."""

import tempfile
from pathlib import Path

from tfm_sppy.errors import InputError


class ResultFolder:
    """The paths of the files that a solve writes into its folder.

    Attributes:
        path: The folder.
        result: The final result.
        checkpoint: The best result so far, while the solve runs.
        instance: A copy of the instance that `result` solves, from which the report can be made
            again.
        plan_table: The plan as a table.
        report: The report's page.
        recourse: A network's holds and diversions.
        changes: The flights of a revised instance whose orders differ from the plan in force.
        trace: The iterations of progressive hedging.
        derived: The files that are made from a result, and must not outlast it.
        files: All of the files.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.result = path / "result.json"
        self.checkpoint = path / "checkpoint.json"
        self.instance = path / "solved_instance.json"
        self.plan_table = path / "plan.csv"
        self.report = path / "report.html"
        self.recourse = path / "recourse.json"
        self.changes = path / "changes.csv"
        self.trace = path / "trace.csv"
        self.derived = self.recourse, self.plan_table, self.changes, self.trace, self.report
        self.files = self.result, self.checkpoint, self.instance, *self.derived

    def check_writable(self, flag: str = "--out") -> None:
        """Fail before the solve if its result could not be saved.

        This does not make the folder. The first file to be saved does.

        Args:
            flag: The option that named the folder, for the message.

        Raises:
            InputError: The folder cannot be written to, or a folder has one of its files' names.
        """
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

"""Protection for the files that an earlier run left in the folder which `solve` is to write."""

import filecmp
import math
import shutil
from itertools import count
from pathlib import Path

from tfm_sppy.errors import InputError
from tfm_sppy.files.documents import read_result
from tfm_sppy.files.folder import ResultFolder
from tfm_sppy.problem.result import Result

_TOLERANCE = 1e-9
"""Two bounds whose relative difference is smaller than this are taken to be equal."""


class EarlierRun:
    """Keeps a copy of an earlier run's files, unless this run turns out to make them needless.

    Call `set_aside` before replacing any file, because the run may be killed at any moment after
    that. Call `settle` when the run's outcome is known.

    Args:
        folder: The folder that this run writes.
        start_file: The result or checkpoint that this run starts from, if there is one.
    """

    def __init__(self, folder: ResultFolder, start_file: Path | None) -> None:
        self._folder = folder
        self._continues_checkpoint = (
            start_file is not None and start_file.resolve() == folder.checkpoint.resolve()
        )
        self._copy: ResultFolder | None = None
        self._is_set_aside = False

    def set_aside(self) -> None:
        """Copy the files to `earlier-N` within the folder. Only the first call does anything.

        Raises:
            InputError: The files cannot be copied, and so must not be replaced.
        """
        folder = self._folder
        if not self._is_set_aside and (folder.result.exists() or folder.checkpoint.exists()):
            candidates = (folder.path / f"earlier-{number}" for number in count(1))
            target = next(path for path in candidates if not (path.exists() or path.is_symlink()))
            try:
                target.mkdir()
                for file in filter(Path.exists, folder.files):
                    _link_or_copy(file, target / file.name)
            except OSError as error:
                shutil.rmtree(target, ignore_errors=True)
                raise InputError(f"{target}: cannot be written: {error.strerror}") from None
            self._copy = ResultFolder(target)
        self._is_set_aside = True

    def settle(self, result: Result | None) -> str | None:
        """Remove the copy if nothing is lost without it.

        Args:
            result: This run's result, once that and its instance are saved; None if the run failed.

        Returns:
            The message for the user if the copy stays, and otherwise None.
        """
        copy, self._copy = self._copy, None
        if copy is None:
            return None
        if loss := self._what_would_be_lost(copy, result):
            return f"{self._folder.path} held {loss}, which is now in {copy.path}"
        shutil.rmtree(copy.path, ignore_errors=True)
        return None

    def _what_would_be_lost(self, copy: ResultFolder, result: Result | None) -> str | None:
        folder = self._folder
        if copy.result.exists() and not _same_content(copy.result, folder.result):
            if result is None or not copy.instance.exists():
                return "an earlier result"
            if not _same_content(copy.instance, folder.instance):
                return "the result of another instance"
            if _is_better(copy.result, result, compare_lower_bounds=True):
                return "a better result"
        if copy.checkpoint.exists() and not _same_content(copy.checkpoint, folder.checkpoint):
            # A checkpoint does not say which instance it belongs to, so it can be compared with
            # this run's result only if this run started from it.
            is_superseded = (
                result is not None
                and self._continues_checkpoint
                and not _is_better(copy.checkpoint, result, compare_lower_bounds=False)
            )
            if not is_superseded:
                return "the checkpoint of an unfinished run"
        return None


def _same_content(copy: Path, file: Path) -> bool:
    return file.exists() and filecmp.cmp(copy, file, shallow=False)


def _link_or_copy(file: Path, copy: Path) -> None:
    # A hard link takes no time or space. It is as safe as a copy, because a run replaces a file
    # and never writes into an existing one.
    try:
        copy.hardlink_to(file)
    except OSError:
        shutil.copy2(file, copy)


def _is_better(saved_file: Path, result: Result, *, compare_lower_bounds: bool) -> bool:
    """Say whether a saved result has a cheaper plan. If asked, let the lower bound break a tie."""
    try:
        saved = read_result(saved_file)
    except InputError:
        return True  # A later release may have written it, so it must be kept.
    if not math.isclose(saved.upper_bound, result.upper_bound, rel_tol=_TOLERANCE):
        return saved.upper_bound < result.upper_bound
    has_higher_bound = (saved.lower_bound or 0) > (result.lower_bound or 0) * (1 + _TOLERANCE)
    return compare_lower_bounds and has_higher_bound

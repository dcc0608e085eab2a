"""What an earlier run left in the folder that `solve` is about to write."""

import filecmp
import math
import shutil
from itertools import count
from pathlib import Path

from tfm_sppy.errors import InputError
from tfm_sppy.files.documents import read_result
from tfm_sppy.files.folder import ResultFolder
from tfm_sppy.problem.result import Result

_ROUNDING = 1e-9


class EarlierRun:
    """Keeps a copy of an earlier run's files, unless this run turns out to make them needless.

    The copy is made before anything is replaced, because a run may be killed at any moment after.
    """

    def __init__(self, folder: ResultFolder, resumed: Path | None) -> None:
        """`resumed` is the file that this run starts from, if any."""
        self._folder = folder
        self._resumed = resumed is not None and resumed.resolve() == folder.checkpoint.resolve()
        self._copy: ResultFolder | None = None
        self._copied = False

    def set_aside(self) -> None:
        """Copy the files to `earlier-N` within the folder. Only the first call does anything.

        Raises:
            InputError: They cannot be copied, and so must not be replaced.
        """
        folder = self._folder
        if not self._copied and (folder.result.exists() or folder.checkpoint.exists()):
            places = (folder.path / f"earlier-{number}" for number in count(1))
            place = next(p for p in places if not (p.exists() or p.is_symlink()))
            try:
                place.mkdir()
                for file in filter(Path.exists, folder.files):
                    _duplicate(file, place / file.name)
            except OSError as error:
                shutil.rmtree(place, ignore_errors=True)
                raise InputError(f"{place}: cannot be written: {error.strerror}") from None
            self._copy = ResultFolder(place)
        self._copied = True

    def settle(self, result: Result | None) -> str | None:
        """Remove the copy if nothing is lost without it.

        Args:
            result: This run's result, once that and its instance are saved; None if the run failed.

        Returns:
            What to tell the user, if the copy stays.
        """
        copy, self._copy = self._copy, None
        if copy is None:
            return None
        if what := self._would_be_lost(copy, result):
            return f"{self._folder.path} held {what}, which is now in {copy.path}"
        shutil.rmtree(copy.path, ignore_errors=True)
        return None

    def _would_be_lost(self, copy: ResultFolder, result: Result | None) -> str | None:
        folder = self._folder
        if copy.result.exists() and not _same_content(copy.result, folder.result):
            if result is None or not copy.instance.exists():
                return "an earlier result"
            if not _same_content(copy.instance, folder.instance):
                return "the result of another instance"
            if _is_better(copy.result, result):
                return "a better result"
        if copy.checkpoint.exists() and not _same_content(copy.checkpoint, folder.checkpoint):
            # A checkpoint does not say which instance it is of, unless this run went on from it.
            if result and self._resumed and not _is_better(copy.checkpoint, result, bound=False):
                return None
            return "the checkpoint of an unfinished run"
        return None


def _same_content(copy: Path, file: Path) -> bool:
    return file.exists() and filecmp.cmp(copy, file, shallow=False)


def _duplicate(file: Path, copy: Path) -> None:
    """A link takes no time or space, and is as good: a run never writes into an existing file."""
    try:
        copy.hardlink_to(file)
    except OSError:
        shutil.copy2(file, copy)


def _is_better(file: Path, result: Result, bound: bool = True) -> bool:
    """Whether a saved result is cheaper or, with `bound`, as cheap and more closely proved."""
    try:
        earlier = read_result(file)
    except InputError:
        return True  # A later release may have written it.
    if not math.isclose(earlier.upper_bound, result.upper_bound, rel_tol=_ROUNDING):
        return earlier.upper_bound < result.upper_bound
    return bound and (earlier.lower_bound or 0) > (result.lower_bound or 0) * (1 + _ROUNDING)

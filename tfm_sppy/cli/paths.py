"""The user's saved files: which one a run's folder stands for, and keeping inputs safe."""

import contextlib
from collections.abc import Sequence
from pathlib import Path

from tfm_sppy.cli.terminal import note
from tfm_sppy.errors import InputError
from tfm_sppy.files.folder import ResultFolder


def result_file(path: Path, latest: bool = False) -> Path:
    """The file `path`, or that folder's result. A run that died has only its checkpoint.

    A run removes its checkpoint when it ends, so one that is there is the `latest` of the two.
    """
    folder = ResultFolder(path)
    with contextlib.suppress(OSError):  # Reading the path will say what is wrong with it.
        if not path.is_dir():
            return path
        if latest and folder.checkpoint.exists():
            return folder.checkpoint
        if folder.checkpoint.exists() and not folder.result.exists():
            note(f"warning: {path} has no {folder.result.name}; using its checkpoint")
            return folder.checkpoint
        return folder.result
    return path


def refuse_to_overwrite(outputs: Sequence[Path], inputs: Sequence[Path | None]) -> None:
    for path in outputs:
        if path.resolve() in (given.resolve() for given in inputs if given):
            raise InputError(f"{path}: --out would overwrite an input")

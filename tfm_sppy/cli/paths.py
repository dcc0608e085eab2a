"""Checks on the paths that a user gives to a command."""

import contextlib
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from tfm_sppy.cli.terminal import warn
from tfm_sppy.errors import InputError
from tfm_sppy.files.folder import ResultFolder

if TYPE_CHECKING:
    from tfm_sppy.problem.instance import Instance
    from tfm_sppy.problem.result import Result


def result_file(path: Path, latest: bool = False) -> Path:
    """Find the result that a path stands for.

    Args:
        path: A result file, or a folder that `solve` wrote.
        latest: Whether to prefer a folder's checkpoint to its result. A run removes its checkpoint
            when it ends, so a checkpoint that is still there is the later of the two.

    Returns:
        The path itself if it is not a folder, and otherwise the folder's result. A run that died
        has left only its checkpoint, which is then used with a warning.
    """
    folder = ResultFolder(path)
    with contextlib.suppress(OSError):  # Reading the path will say what is wrong with it.
        if not path.is_dir():
            return path
        if latest and folder.checkpoint.exists():
            return folder.checkpoint
        if folder.checkpoint.exists() and not folder.result.exists():
            warn(f"{path} has no {folder.result.name}; using its checkpoint")
            return folder.checkpoint
        return folder.result
    return path


def read_with_plan(instance_file: Path, result_file: Path) -> "tuple[Instance, Result]":
    """Read an instance and a result, and refuse a plan that cannot be flown in that instance.

    The library checks the plan too, but it knows no file's name, and is slow to load.

    Returns:
        The instance and the result.

    Raises:
        InputError: A file cannot be read, or the plan does not fit the instance.
    """
    from tfm_sppy.files.documents import read_instance, read_result
    from tfm_sppy.problem.links import require_links_kept
    from tfm_sppy.problem.plan import as_decisions
    from tfm_sppy.problem.revision import carried_over

    instance, result = read_instance(instance_file), read_result(result_file)
    try:
        require_links_kept(instance, as_decisions(instance, carried_over(instance, result).plans))
    except InputError as error:
        raise InputError(f"{result_file} does not go with {instance_file}: {error}") from None
    return instance, result


def refuse_to_overwrite(outputs: Sequence[Path], inputs: Sequence[Path | None]) -> None:
    """Raise an `InputError` if a file that the command would write is one that it reads."""
    for output in outputs:
        if output.resolve() in (path.resolve() for path in inputs if path):
            raise InputError(f"{output}: --out would overwrite an input")

"""The Python file that `--constraints` names."""

import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from tfm_sppy.errors import InputError
from tfm_sppy.files.text import read_text

_MODULE = "tfm_sppy_user_constraints"


def load_constraints(path: Path) -> Callable[..., Any]:
    """Run a user's file, which may import its neighbours, and return its function `constraints`.

    Raises:
        InputError: The file cannot be read or run, or defines no such function.
    """
    source, module = read_text(path), ModuleType(_MODULE)
    module.__file__ = str(path)
    sys.modules[_MODULE] = module
    sys.path.append(str(path.resolve().parent))
    try:
        exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        cause = f"{type(error).__name__}: {error}"
        if isinstance(error, SyntaxError) and not lines:
            lines, cause = [error.lineno], f"not valid Python: {error.msg}"
        place = f"line {lines[-1]}: " if lines and lines[-1] else ""
        raise InputError(f"{path}: {place}{cause}") from None
    function: Callable[..., Any] | None = vars(module).get("constraints")
    if not callable(function):
        raise InputError(f"{path}: it defines no function constraints(plan, instance)")
    return function

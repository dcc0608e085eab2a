"""Compile the numerical kernels with numba, and cache their machine code.

A kernel is compiled once. Its cache is in a writable folder wherever the package is installed.
"""

import contextlib
import fcntl
import hashlib
import inspect
import logging
import os
import tempfile
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from tfm_sppy.runtime import numba_adapter
from tfm_sppy.runtime.numba_adapter import LEAN_OPTIONS, cache_in

Function = TypeVar("Function", bound=Callable[..., Any])

_log = logging.getLogger("tfm_sppy.kernels")


def kernel(function: Function) -> Function:
    """Compile and cache a function that Python calls. It releases the GIL, and may not allocate."""
    compiled = numba.njit(function, nogil=True, error_model="numpy", **LEAN_OPTIONS)
    if not numba.config.DISABLE_JIT:
        cache_in(_cache_folder(_package_folder(function)), compiled)
    return cast(Function, compiled)


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels call. It is inlined into them."""
    inlined = numba.njit(
        no_cpython_wrapper=True, forceinline=True, error_model="numpy", **LEAN_OPTIONS
    )
    return cast(Function, inlined(function))


def _package_folder(function: Callable[..., Any]) -> Path:
    return Path(inspect.getfile(inspect.unwrap(function))).parent


@cache
def _cache_folder(package: Path) -> Path:
    """Return a writable folder, creating it if need be, for the cache of a package's kernels.

    The folder's name is a hash of the whole package's source, because numba itself notices only
    edits to the file that defines the kernel.

    Args:
        package: The folder of the kernels' source files.

    Returns:
        The first usable place among numba's cache folder or the package's `__pycache__`, the
        user's cache, and the temporary folder.
    """
    compiler_files = (Path(__file__), Path(numba_adapter.__file__))
    files = (*compiler_files, *sorted(package.glob("*.py")))
    source = b"".join(path.read_bytes() for path in files)
    name = f"tfm-sppy-{hashlib.sha256(source).hexdigest()[:12]}"
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    candidates = [
        Path(numba.config.CACHE_DIR or package / "__pycache__") / name,
        Path(user_cache) / name,
        Path(tempfile.gettempdir()) / f"{name}-{os.getuid()}",
    ]
    for folder in candidates:
        with contextlib.suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds code, so another user's folder is not to be trusted.
            if folder.stat().st_uid == os.getuid() and os.access(folder, os.W_OK):
                return folder
    return Path(tempfile.mkdtemp(prefix=name))


@contextlib.contextmanager
def one_at_a_time(compiled: Callable[..., Any]) -> Iterator[None]:
    """While a kernel's cache is empty, let one process fill it and make the others wait."""
    folder = _cache_folder(_package_folder(compiled))
    filled = folder / "filled"
    if filled.exists():
        yield
        return
    with contextlib.ExitStack() as stack:
        # The disk may be full, and some cluster file systems have no locks.
        with contextlib.suppress(OSError):
            fcntl.flock(stack.enter_context((folder / "lock").open("w")), fcntl.LOCK_EX)
        yield
        with contextlib.suppress(OSError):
            filled.touch()


class _CompileAnnouncer(event.Listener):
    """Logs one line to explain the pause when a kernel is not in the cache."""

    announced = False

    def on_start(self, compilation: Any) -> None:
        is_ours = compilation.data["dispatcher"].py_func.__module__.startswith("tfm_sppy.")
        if is_ours and not self.announced:
            self.announced = True
            _log.info("Compiling the kernels. This happens once and takes a few seconds.")

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _CompileAnnouncer())

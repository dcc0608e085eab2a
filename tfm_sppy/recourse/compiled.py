"""How kernels are compiled: once, into a cache that is writable wherever we are installed."""

import contextlib
import fcntl
import hashlib
import logging
import os
import tempfile
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

_log = logging.getLogger("tfm_sppy")


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It may not allocate, and it releases the GIL."""
    # numba reads this setting as it decorates; other code's functions keep their own cache.
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(_cache_folder())
    try:
        return cast(Function, numba.njit(function, cache=True, nogil=True, **_LEAN))
    finally:
        numba.config.CACHE_DIR = previous


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return cast(Function, numba.njit(function, no_cpython_wrapper=True, forceinline=True, **_LEAN))


# Without reference counts on arrays, calls between kernels cost nothing and compile much sooner.
_LEAN = {"_nrt": False, "no_cfunc_wrapper": True, "error_model": "numpy"}


@cache
def _cache_folder() -> Path:
    """A folder named after all compiled source: numba only notices edits to a kernel's own file."""
    package = Path(__file__).parent
    source = b"".join(path.read_bytes() for path in sorted(package.glob("*.py")))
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
def one_at_a_time() -> Iterator[None]:
    """While the cache is cold, let one process fill it and the others that started with it wait."""
    filled = _cache_folder() / "filled"
    if filled.exists():
        yield
        return
    with (_cache_folder() / "lock").open("w") as lock:
        with contextlib.suppress(OSError):  # Some cluster file systems have no locks.
            fcntl.flock(lock, fcntl.LOCK_EX)
        yield
        filled.touch()


class _Announcer(event.Listener):
    """Explains the pause when a kernel is not in the cache."""

    announced = False

    def on_start(self, compilation: Any) -> None:
        ours = compilation.data["dispatcher"].py_func.__module__.startswith("tfm_sppy.")
        if ours and not self.announced:
            self.announced = True
            _log.info("Compiling the kernels. This happens once and takes a few seconds.")

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _Announcer())

"""Everything that we use of numba's private interface: lean compile options and its cache."""

import contextlib
import pickle
import threading
import zlib
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize
from numba.core.runtime import rtsys

LEAN_OPTIONS = {"_nrt": False, "no_cfunc_wrapper": True}
"""Without reference counts on arrays, calls between kernels cost nothing and compile far sooner."""

_CHOOSING_FOLDER = threading.Lock()


def cache_in(folder: Path, compiled: Any) -> None:
    """Cache a numba function in a folder, so that a fault in the cache costs only a compile."""
    # numba reads this setting as it makes a cache; other code's functions keep their own folder.
    with _CHOOSING_FOLDER:
        previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            compiled._cache = _ForgivingCache(compiled.py_func)
        finally:
            numba.config.CACHE_DIR = previous


class _Checksummed(caching.CompileResultCacheImpl):
    """Stores a checksum, because damaged machine code would unpickle and then crash the process."""

    def reduce(self, compiled: Any) -> tuple[bytes, int]:
        content = serialize.dumps(super().reduce(compiled))
        return content, zlib.crc32(content)

    def rebuild(self, context: Any, saved: tuple[bytes, int]) -> Any:
        content, checksum = saved
        if zlib.crc32(content) != checksum:
            raise pickle.UnpicklingError("the checksum differs")
        return super().rebuild(context, pickle.loads(content))


class _ForgivingCache(caching.FunctionCache):
    """Treats a damaged file as a missing one. Unpickling such a file can raise any exception."""

    _impl_class = _Checksummed

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # numba's own method first imports all that it could ever compile, which takes ten
            # times as long as the loading. Machine code needs only the symbols of the runtime.
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:
            with contextlib.suppress(OSError):
                self.flush()  # Saving reads the index too, so a damaged one must go.
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):  # The disk may still be full, and the index damaged.
            super().save_overload(signature, compiled)

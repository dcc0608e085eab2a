"""A fault in the compile cache costs a compile and nothing more.

These tests also fail if numba changes the classes that `numba_adapter` leans on.
"""

import os
import resource
import subprocess
import sys

import numpy as np
import pytest
from numba.core.errors import TypingError

import tfm_sppy
from tests.networks_by_hand import two_gates
from tests.support import run
from tfm_sppy.runtime import compiled

DAMAGE = {
    "empty": lambda content: b"",
    "cut": lambda content: content[: len(content) // 2],
    "zeros": lambda content: bytes(len(content)),
    "hole": lambda content: content[:300] + bytes(100) + content[400:],
}


def double(number):
    return 2 * number


def is_compiled_afresh():
    """Call `double` as a new process would."""
    kernel = compiled.kernel(double)
    assert kernel(21) == 42
    return not kernel.stats.cache_hits


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(compiled, "_cache_folder", lambda _: tmp_path)
    return tmp_path


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("files", ["*.nbi", "*.nbc"], ids=["index", "code"])
def test_a_damaged_file_is_replaced(cache, files, damage):
    assert is_compiled_afresh()
    (file,) = cache.rglob(files)
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert is_compiled_afresh()
    assert not is_compiled_afresh()


def test_a_disk_that_is_still_full_does_not_stop_a_kernel(cache):
    assert is_compiled_afresh()
    next(cache.rglob("*.nbi")).write_bytes(b"")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        afresh = is_compiled_afresh()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert afresh


def test_a_lock_that_cannot_be_made_is_done_without(cache):
    cache.rmdir()
    with compiled.one_at_a_time(double):
        pass


def test_a_network_is_solved_without_the_compiler(tmp_path):
    tfm_sppy.write_instance(two_gates(), tmp_path / "network.json")
    plain_python = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = run("solve", "network.json", "--out=.", "--no-report", cwd=tmp_path, env=plain_python)
    assert (done.returncode, "Warning" in done.stderr) == (0, False), done.stderr
    result = tfm_sppy.read_result(tmp_path / "result.json")
    assert (result.lower_bound, result.upper_bound) == pytest.approx((100, 100), rel=0.001)


def test_cached_kernels_load_without_the_compiler_s_library():
    program = """
import sys
from tfm_sppy.recourse.sector.expectation import load_sector_kernels
load_sector_kernels()
sys.exit("numba.np.linalg" in sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", program], timeout=120).returncode == 0


def test_kernels_have_no_memory_management():
    with pytest.raises((TypingError, RuntimeError), match="NRT"):
        compiled.kernel(lambda size: np.zeros(size).sum())(3)

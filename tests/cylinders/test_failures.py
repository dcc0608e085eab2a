"""A failure on any rank ends them all, and loses neither the best plan nor an earlier result."""

import shutil
from signal import SIGKILL

import pytest

from tests.jobs import BOTH_SPOKES, ENDLESS, has_both_bounds
from tests.support import DATA

FAILING_HUB = """
from cylinders.wheel.hub import HedgingHub
HedgingHub._reason_to_stop = lambda *_: 1 / 0
"""
FAILING_SPOKE = """
from cylinders.wheel.spokes import LagrangianSpoke
LagrangianSpoke.take_turn = lambda self: 1 / 0
"""
# A library's own exit handler can crash a rank that is still using it, so none may run.
UNSAFE_EXIT = """
import ctypes
libc = ctypes.CDLL(None)
libc["__cxa_atexit"](libc.abort, None, None)
"""
BROKEN_INSTALL = """
import sys
if RANK == 2:
    sys.modules["pyomo"] = None
"""
SPOKE_ALONE_REFUSES = """
import cylinders.default
from tfm_sppy.errors import InputError
def refuse(*arguments):
    raise InputError("this node lacks the memory")
if RANK == 1:
    cylinders.default.check_models_fit = refuse
"""
UNREAD_PROGRESS = """
reader, writer = os.pipe()
os.close(reader)
os.dup2(writer, 2)
"""
FULL_DISK = """
def fail(descriptor):
    raise OSError(28, "No space left on device")
os.fsync = fail
"""


@pytest.fixture
def earlier(tmp_path):
    """A folder with an earlier run's result."""
    (tmp_path / "earlier").mkdir()
    shutil.copy(DATA / "version1" / "result.json", tmp_path / "earlier")
    return tmp_path / "earlier"


def assert_untouched(earlier):
    assert (earlier / "result.json").read_text() == (DATA / "version1" / "result.json").read_text()


@pytest.mark.parametrize(
    ("ranks", "patch"),
    [(None, FAILING_HUB), (3, FAILING_HUB), (3, FAILING_SPOKE), (3, FAILING_SPOKE + UNSAFE_EXIT)],
    ids=["one process", "hub", "spoke", "no exit handler"],
)
def test_trap_1_an_exception_ends_every_rank(start, earlier, ranks, patch):
    job = start(DATA / "a22.json", *BOTH_SPOKES, ranks=ranks, patch=patch, out=earlier)
    assert job.finish() == 1
    assert job.stderr.count("ZeroDivisionError") == 1
    assert job.checked_result("checkpoint.json").status == "interrupted"
    assert_untouched(earlier)


def test_a_rank_that_fails_before_mpi_starts_ends_the_others(start):
    job = start(DATA / "a22.json", ranks=3, patch=BROKEN_INSTALL)
    assert job.finish() != 0
    assert job.stderr.count("ModuleNotFoundError") == 1


@pytest.mark.parametrize("rank", [0, 2])
def test_a_killed_rank_ends_the_others(start, earlier, rank):
    job = start(*ENDLESS, ranks=3, out=earlier)
    best = job.await_checkpoint(has_both_bounds)
    job.signal_rank(rank, SIGKILL)
    assert job.finish() != 0
    assert job.result("checkpoint.json").upper_bound <= best.upper_bound
    assert_untouched(earlier)


def test_a_refusal_on_one_rank_is_a_refusal_on_all(start, earlier):
    job = start(DATA / "a22.json", ranks=3, patch=SPOKE_ALONE_REFUSES, out=earlier)
    assert job.refusal() == "error: this node lacks the memory"
    assert_untouched(earlier)


def test_a_full_disk_spares_the_earlier_result(start, earlier):
    job = start(DATA / "small-markov.json", "--method", "rolling", patch=FULL_DISK, out=earlier)
    assert job.finish() == 1
    assert job.stderr.splitlines()[-1].endswith("cannot be written: No space left on device")
    assert [path.name for path in earlier.iterdir()] == ["result.json"]
    assert_untouched(earlier)


def test_a_closed_pipe_stops_neither_the_solve_nor_its_checkpoints(start):
    job = start(*ENDLESS, patch=UNREAD_PROGRESS)
    job.await_checkpoint(has_both_bounds)
    job.process.terminate()
    job.finish()
    assert job.checked_result().status == "interrupted"


def test_unwritable_out_is_found_before_solving(start, hard, tmp_path):
    # Permissions do not stop root, but nobody can make a folder inside a file.
    (tmp_path / "file").touch()
    job = start(hard, ranks=3, out=tmp_path / "file" / "out")
    assert "cannot write there" in job.refusal()

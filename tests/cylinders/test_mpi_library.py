"""When MPI cannot be used, one message says why, and the caller's process lives on."""

import subprocess
import sys

import pytest

from tests.jobs import HANG_SECONDS
from tests.support import DATA

INSTANCE = DATA / "small-ensemble.json"
PROGRAM = """
import sys, mpi4py
mpi4py.rc(initialize=False, finalize=False)
import tfm_sppy
from mpi4py import MPI

def attempt():
    try:
        print(tfm_sppy.solve(tfm_sppy.read_instance(sys.argv[1]), time_limit=0).method)
    except tfm_sppy.InputError as error:
        print(error)

attempt()
MPI.Init_thread()
attempt()
MPI.Finalize()
attempt()
"""


def test_a_program_that_starts_and_ends_mpi_itself_is_told_when_it_is_not_running():
    line = [sys.executable, "-c", PROGRAM, INSTANCE]
    done = subprocess.run(line, capture_output=True, text=True, timeout=HANG_SECONDS, check=True)
    before, during, after = done.stdout.splitlines()
    assert before.startswith("MPI must be started first")
    assert during == "wheel"
    assert after.startswith("MPI has been finalized")


@pytest.mark.parametrize(
    ("variable", "value", "ranks", "cause"),
    [
        ("MPI4PY_RC_INITIALIZE", "0", None, "MPI must be started first"),
        ("MPI4PY_LIBMPI", "missing.so", None, "the MPI library could not be loaded"),
        ("MPI4PY_RC_THREAD_LEVEL", "serialized", 3, "without MPI_THREAD_MULTIPLE"),
    ],
)
def test_the_command_names_the_variable_at_fault(start, variable, value, ranks, cause):
    message = start(INSTANCE, ranks=ranks, env={variable: value}).refusal()
    assert cause in message
    assert variable in message


def test_ranks_that_cannot_load_mpi_all_end_without_a_traceback(start):
    job = start(INSTANCE, ranks=2, env={"MPI4PY_LIBMPI": "missing.so"})
    assert job.finish() != 0
    assert "the MPI library could not be loaded" in job.stderr
    assert "Traceback" not in job.stderr

"""Solves inside somebody's program: in threads, in loops, and beside its own use of our libraries.

These tests also fail if Pyomo or mpi-sppy changes what `cylinders.adapters.quiet` leans on.
"""

import json
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests import brute_force
from tests.jobs import HANG_SECONDS
from tests.small_instances import flight, independent, update
from tests.support import MPIEXEC
from tfm_sppy import Instance, write_instance

STORM = independent(2, {2: 0.5, 1: 0.5}, {2: 0.5, 1: 0.5}, 2, 2)
FOUR_STAGES = Instance(
    flights=[flight(name, ground_costs=[100, 200], hold_costs=[400]) for name in "AB"],
    forecast=update(1, *[(0.5, update(2, (0.5, STORM), (0.5, STORM)))] * 2),
)

COUNT_COMMUNICATORS = """
import sys, tfm_sppy
from mpi4py import MPI

def spare():
    # MPI reuses a freed communicator's number, so a leak shows in the numbers of new ones.
    made = [MPI.COMM_SELF.Dup() for _ in range(50)]
    numbers = {comm.py2f() for comm in made}
    for comm in made:
        comm.Free()
    return numbers

before = spare()
result = tfm_sppy.solve(tfm_sppy.read_instance(sys.argv[1]), max_iterations=1)
assert result.lower_bound is not None
assert spare() == before, f"{len(before - spare())} communicators were left"
"""


@pytest.fixture(scope="module")
def instance(tmp_path_factory):
    path = tmp_path_factory.mktemp("guest") / "instance.json"
    write_instance(FOUR_STAGES, path)
    return path


def run(*line, **keywords):
    done = subprocess.run(line, capture_output=True, text=True, timeout=HANG_SECONDS, **keywords)
    assert done.returncode == 0, done.stderr
    return done


@pytest.fixture(scope="module")
def host(instance, tmp_path_factory):
    folder = tmp_path_factory.mktemp("host")
    done = run(sys.executable, Path(__file__).with_name("host_program.py"), instance, cwd=folder)
    left, *printed = done.stdout.splitlines()
    return SimpleNamespace(left=json.loads(left), printed=printed, said=done.stderr, folder=folder)


def test_first_solves_can_run_at_once(host):
    assert host.left["costs"] == pytest.approx([brute_force.optimum(FOUR_STAGES)] * 6)
    assert host.left["collector runs"]


def test_no_handler_file_or_message_is_left(host):
    assert host.left["root handlers"] == 0
    assert not list(host.folder.iterdir())
    assert not host.said


def test_the_host_s_own_use_of_mpisppy_still_prints(host):
    (line,) = host.printed
    assert line.endswith("the host's own line")


@pytest.mark.parametrize("first", ["tfm_sppy", "tfm_sppy.cli.solve_run"])
def test_scipy_stats_and_pyplot_are_not_loaded(instance, first):
    program = f"""
import sys, {first}
tfm_sppy.solve(tfm_sppy.read_instance(sys.argv[1]), max_iterations=1)
import matplotlib
print("scipy.stats" in sys.modules, "matplotlib.pyplot" in sys.modules)
from pyomo.common import dependencies
print(callable(dependencies.matplotlib.pyplot.plot))
"""
    assert run(sys.executable, "-c", program, instance).stdout == "False False\nTrue\n"


@pytest.mark.parametrize("ranks", ["1", "3"])
def test_a_wheel_frees_its_communicators(instance, ranks):
    run(MPIEXEC, "-n", ranks, sys.executable, "-m", "mpi4py", "-c", COUNT_COMMUNICATORS, instance)

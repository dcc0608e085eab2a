"""Ways in which mpi-sppy and its stack go wrong unless handled.

Trap 1, a rank that raises, is in `test_failures`; trap 8's deaf solver in `test_time_limit`; and
trap 9's rank counts in `test_ranks`.
"""

import json
import re
import subprocess
import sys

import pytest

import tfm_sppy
from cylinders.pyomo_highs import Outcome
from cylinders.wheel import integer_bundles
from cylinders.wheel.spokes import LagrangianSpoke
from tests.jobs import BOTH_SPOKES, HANG_SECONDS, sources
from tests.support import DATA
from tfm_sppy.runtime.highs import new_highs

ALL_SPOKES = ("--spokes", "lagrangian,rolling,lshaped")
INFLATED_BOUND = """
from cylinders.wheel.spokes import LagrangianSpoke
LagrangianSpoke.lagrangian = lambda self: 1e12
"""
LATE_SPOKES = """
from cylinders.wheel.spokes import TurnTaking
work = TurnTaking.main
def start_late(self):
    while self.latest_hub_state() is None:  # By then the hub has ended its first iteration.
        time.sleep(0.01)
    work(self)
TurnTaking.main = start_late
"""
SPOKE_THAT_MAKES_NO_MPI_CALL = """
from cylinders.wheel.spokes import LShapedSpoke
def work(self):
    while not self.decomposition.run.deadline.passed:
        time.sleep(0.01)
LShapedSpoke.take_turn = work
"""
LIST_VARIABLES = """
import sys, tfm_sppy
from scenario_creators.per_scenario import Scenarios
from tfm_sppy.formulation.program import program_of
model = Scenarios(program_of(tfm_sppy.read_instance(sys.argv[1])), "").create("scenario0")
print("order", [v.name for node in model._mpisppy_node_list for v in node.nonant_vardata_list])
"""


def test_trap_2_a_failed_solve_gives_no_bound(monkeypatch):
    solve, lagrangian, bounds = integer_bundles.solve_model, LagrangianSpoke.lagrangian, []

    def fail_after_the_first(spoke):
        with monkeypatch.context() as patch:
            patch.setattr(
                integer_bundles, "solve_model", (lambda *_: Outcome()) if bounds else solve
            )
            bounds.append(lagrangian(spoke))
        return bounds[-1]

    monkeypatch.setattr(LagrangianSpoke, "lagrangian", fail_after_the_first)
    instance = tfm_sppy.read_instance(DATA / "small-3stage.json")
    result = tfm_sppy.solve(instance, gap=0, max_iterations=2)
    assert bounds[1:] == [-float("inf")] * 2
    assert result.lower_bound == pytest.approx(bounds[0])


def test_trap_2_crossed_bounds_are_an_error_not_convergence(start):
    job = start(DATA / "a22.json", *BOTH_SPOKES, ranks=3, patch=INFLATED_BOUND)
    assert job.finish() == 1
    assert job.stderr.count("the bounds cross after a report from lagrangian") == 1
    assert not (job.out / "result.json").exists()
    assert job.checked_result("checkpoint.json").lower_bound is None


def test_trap_3_the_hub_waits_for_late_spokes(start):
    options = ["--bundles", "none", "--max-iterations", 1, "--no-report"]
    job = start(DATA / "small-ensemble.json", *options, ranks=3, patch=LATE_SPOKES)
    result = job.succeed().result()
    assert "lagrangian" in sources(result, "lower_bound")
    assert "rolling" in sources(result, "upper_bound")


def test_trap_3_the_default_is_more_than_one_iteration():
    instance = tfm_sppy.read_instance(DATA / "small-ensemble.json")
    assert tfm_sppy.solve(instance, bundles="none", gap=0.5).iterations > 1


def test_trap_4_nothing_else_is_printed_or_written(start):
    job = start(DATA / "a22.json", *ALL_SPOKES, ranks=4).succeed()
    heading, *rows = job.stderr.splitlines()
    assert heading.split()[0] == "seconds"
    assert all(re.fullmatch(r" *\d+\.\d( +[-\d,.%<]+){5} *[a-z; ]*", row) for row in rows), rows
    assert job.stdout.startswith("wheel: ")
    assert job.stdout.endswith(f"Written to {job.out}\n")
    assert not list(job.working_folder.iterdir())
    written = {path.name for path in job.out.iterdir()}
    assert written == {"result.json", "plan.csv", "report.html", "solved_instance.json"}


def test_trap_5_a_busy_spoke_does_not_stall_the_hub(start):
    job = start(DATA / "a27.json", *ALL_SPOKES, ranks=4, patch=SPOKE_THAT_MAKES_NO_MPI_CALL)
    result = job.succeed().result()
    assert result.gap <= 0.001
    assert "lshaped" not in sources(result, "lower_bound")


def test_trap_6_copies_from_another_mpi_are_refused_once(start):
    def copy(rank):
        env = {"OMPI_COMM_WORLD_RANK": str(rank), "OMPI_COMM_WORLD_SIZE": "3"}
        return start(DATA / "a22.json", env=env)

    first, second = copy(0), copy(1)
    assert "3 copies were started, but they are not connected" in first.refusal()
    assert second.finish() == 0
    assert not second.stdout + second.stderr


def test_trap_7_variable_order_does_not_depend_on_string_hashes(monkeypatch):
    def order(hash_seed):
        monkeypatch.setenv("PYTHONHASHSEED", hash_seed)
        line = [sys.executable, "-c", LIST_VARIABLES, DATA / "small-3stage.json"]
        return subprocess.check_output(line, text=True, timeout=HANG_SECONDS).split("order")[1]

    assert order("1") == order("2") != " []\n"


def test_trap_8_highs_has_one_thread():
    assert new_highs().getOptionValue("threads")[1] == 1


@pytest.mark.parametrize("method", ["wheel", "ef"])
def test_trap_10_impossible_and_shallow_branches_get_legal_plans(method):
    document = json.loads((DATA / "small-ensemble.json").read_text())
    weather = document["forecast"]

    def update(period, *branches):
        listed = [{"probability": chance, "forecast": forecast} for chance, forecast in branches]
        return {"kind": "update", "period": period, "branches": listed}

    forecast = update(2, (0, weather), (0.5, weather), (0.5, update(3, (1, weather), (0, weather))))
    instance = tfm_sppy.Instance(**document | {"forecast": forecast})
    result = tfm_sppy.solve(instance, method)
    assert [plan.branch for plan in result.plans] == [(0,), (1,), (2, 0), (2, 1)]
    assert tfm_sppy.evaluate(instance, result).expected_cost == pytest.approx(result.upper_bound)

"""`--rolling-horizon` and `--result-dir` under stock `mpisppy.generic_cylinders`."""

import json
import math
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from mpisppy.generic.parsing import parse_args

from scenario_creators import per_scenario
from scenario_creators.stock_recorder import Findings, LowerBound, Recorder, Solution
from scenario_creators.stock_result import result_of
from tests import brute_force, small_links
from tests.jobs import sources
from tests.small_instances import flight, independent, update
from tests.support import MPIEXEC
from tfm_sppy import Instance, Limit, evaluate, read_result, write_instance
from tfm_sppy.formulation.program import program_of

# Two flights want period 2, which has room for both with probability 0.8. Sending both costs 400
# otherwise, so 80 on average and 400 in the worst twentieth. Keeping one back always costs 100.
FLIGHTS = [flight(name, ground_costs=[100], hold_costs=[400], divert_cost=900) for name in "AB"]
FAIR = independent(2, {2: 0.8, 1: 0.2}, 2, 2)
FOUL = independent(2, {2: 0.5, 1: 0.5}, 2, 2)
NO_DELAY = Limit(measure="ground_delay", at_most=0)
INSTANCES = {
    "two": Instance(flights=FLIGHTS, forecast=FAIR),
    "three": Instance(flights=FLIGHTS, forecast=update(1, (0.5, FAIR), (0.5, FOUL))),
    "limited": Instance(flights=FLIGHTS, forecast=FOUL, limits=[NO_DELAY]),
    "network": small_links.random_linked(2),
}
ON_TWO_RANKS = {
    "two": "two --lagrangian",
    "three": "three --rolling-horizon --solution-base-name plan",
    "network": "network --rolling-horizon",
    "bundles": "three --scenarios-per-bundle 2",
    "cvar": "three --cvar --xhatshuffle",
}
EACH_RUN = """
import json, runpy, sys
import scenario_creators.stock_result
scenario_creators.stock_result.report = lambda folders: None  # The pages take a second each.
for folder, flags in json.loads(sys.argv[1]).items():
    module = "--module-name scenario_creators.per_scenario"
    sys.argv[1:] = f"{module} --result-dir out/{folder} --instance {flags}".split()
    runpy.run_module("mpisppy.generic_cylinders", run_name="__main__")
"""
DRIVER = ["-m", "mpisppy.generic_cylinders", "--module-name", "scenario_creators.per_scenario"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stock_run")
    for name, instance in INSTANCES.items():
        write_instance(instance, folder / name)
    return folder


@pytest.fixture
def parsed(folder, monkeypatch):
    def parse(flags=""):
        monkeypatch.chdir(folder)
        monkeypatch.setattr(sys, "argv", ["generic_cylinders", *flags.split()])
        return parse_args(per_scenario)

    return parse


def run(folder, *arguments, ranks=None):
    launcher = [MPIEXEC, "-n", str(ranks)] if ranks else []
    line = [*launcher, sys.executable, "-m", "mpi4py", *arguments]
    return subprocess.run(line, capture_output=True, text=True, timeout=600, cwd=folder)


def test_each_bound_is_true_and_names_its_cylinder(folder):
    done = run(folder, "-c", EACH_RUN, json.dumps(ON_TWO_RANKS), ranks=2)
    assert done.returncode == 0, done.stderr
    results = {name: read_result(folder / "out" / name / "result.json") for name in ON_TWO_RANKS}
    optima = {"two": 80, "three": 90, "network": small_links.optimum(INSTANCES["network"])}
    for name, result in results.items():
        instance = ON_TWO_RANKS[name].split()[0]
        cost = evaluate(INSTANCES[instance], result).expected_cost
        assert result.upper_bound == pytest.approx(cost), name
        assert (result.lower_bound or 0) <= optima[instance] + 1e-6, name
    for name in ("three", "network"):
        assert results[name].upper_bound <= 1.05 * optima[name]
        assert sources(results[name], "upper_bound") == {"rolling"}
        assert sources(results[name], "lower_bound") == {"ph"}
    assert {"ph", "lagrangian"} <= sources(results["two"], "lower_bound")
    assert (results["bundles"].status, results["bundles"].upper_bound) == ("optimal", 90)
    assert sources(results["bundles"], "upper_bound") == {"ph"}
    assert results["cvar"].lower_bound is None
    assert done.stderr.count("no lower bound, because --cvar") == 1
    assert results["network"].recourse is not None
    assert (folder / "plan.npy").exists(), "mpi-sppy's own writer must find the spoke's plan"


def test_the_extensive_form_writes_a_whole_folder(folder):
    done = run(folder, *DRIVER, "--instance", "three", "--EF", "--result-dir", "ef")
    assert done.returncode == 0, done.stderr
    result = read_result(folder / "ef" / "result.json")
    assert result.status == "optimal"
    assert result.upper_bound == pytest.approx(brute_force.optimum(INSTANCES["three"]))
    assert sources(result, "lower_bound") == sources(result, "upper_bound") == {"ef"}
    written = {path.name for path in (folder / "ef").iterdir()}
    assert written == {"result.json", "solved_instance.json", "plan.csv", "report.html"}


def test_too_few_ranks_get_one_message(folder):
    done = run(folder, *DRIVER, "--instance", "two", "--lagrangian", "--rolling-horizon", ranks=2)
    (message,) = done.stderr.splitlines()
    assert done.returncode == 2
    assert message.endswith("use mpiexec -n 3")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--instance two --rolling-horizon --EF", "no spokes"),
        ("--instance two --rolling-horizon --cvar", "expected cost alone"),
        ("--instance three --rolling-horizon --scenarios-per-bundle 2", "with updates"),
        ("--instance two --result-dir r --pickle-scenarios-dir p", "solves none"),
        ("--instance two --result-dir three", "--result-dir three: cannot write there"),
        ("--instance two --result-dir=", "is empty"),
        ("--result-dir r", "--instance is needed"),
    ],
)
def test_what_cannot_work_is_refused_before_solving(parsed, capsys, flags, cause):
    with pytest.raises(SystemExit, match="2"):
        per_scenario.get_mpisppy_helper_object(parsed(flags))
    (message,) = capsys.readouterr().err.splitlines()
    assert cause in message


def solution(instance, source, objective, delayed):
    """Return the plan that keeps this many flights back for a period."""
    stage = program_of(instance, every_choice=True).first_stage
    taken = stage.choices.flown & (stage.due == 1 + (stage.choices.flight < delayed))
    return Solution(1.0, source, objective, [(0, np.asarray(taken, float))])


def test_plans_are_evaluated_afresh_except_that_cvar_keeps_its_own_choice(parsed):
    instance = INSTANCES["two"]
    findings = Findings([], [solution(instance, "a", 480, 0), solution(instance, "b", 200, 1)])
    assert result_of(instance, findings, parsed()).upper_bound == pytest.approx(80)
    assert result_of(instance, findings, parsed("--cvar")).upper_bound == pytest.approx(100)


def test_a_plan_that_breaks_a_limit_is_never_reported(parsed, capsys):
    instance = INSTANCES["limited"]
    result = result_of(instance, Findings([], [solution(instance, "a", 100, 1)]), parsed())
    assert result.upper_bound == pytest.approx(200)
    assert sources(result, "upper_bound") == {"schedule"}
    assert "no legal plan" in capsys.readouterr().err


def test_a_cylinder_with_one_wrong_bound_loses_them_all(parsed):
    instance = INSTANCES["two"]
    bounds = [LowerBound(1, "a", 70), LowerBound(2, "a", 81), LowerBound(3, "b", 20)]
    result = result_of(instance, Findings(bounds, [solution(instance, "c", 80, 0)]), parsed())
    assert (result.lower_bound, sources(result, "lower_bound")) == (20, {"b"})


@pytest.mark.parametrize(
    ("flags", "divert_cost"), [("--reduced-costs", 900), ("--init-W-fname w", 900), ("", 1e9)]
)
def test_a_bound_that_is_not_proved_is_left_out(parsed, capsys, flags, divert_cost):
    flights = [f.model_copy(update={"divert_cost": divert_cost}) for f in FLIGHTS]
    instance = Instance(flights=flights, forecast=FAIR)
    findings = Findings([LowerBound(1, "a", 70)], [solution(instance, "b", 80, 0)])
    assert result_of(instance, findings, parsed(flags)).lower_bound is None
    assert "no lower bound" in capsys.readouterr().err


def test_a_bound_after_a_failed_solve_does_not_count():
    state = SimpleNamespace(solution_available=True)

    class Spoke:
        opt = SimpleNamespace(local_scenarios={"scenario0": SimpleNamespace(_mpisppy_data=state)})

        def OuterBoundUpdate(self, bound, cls):  # noqa: N802
            return bound

    arguments = {"scenario_creator_kwargs": {"scenarios": SimpleNamespace(tree=None)}}
    description = {"spoke_class": Spoke, "opt_class": object, "opt_kwargs": arguments}
    recorder = Recorder()
    recorder.watch_cylinder(description)
    spoke = description["spoke_class"]()
    for bound, state.solution_available in ((10, True), (30, False), (30, True), (20, True)):
        spoke.OuterBoundUpdate(bound)
    assert [bound.value for bound in recorder.gathered().lower_bounds] == [10, -math.inf, 20]

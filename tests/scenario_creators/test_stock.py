"""Options of stock `mpisppy.generic_cylinders` run with no further flags, and find right values."""

import json
import re
import subprocess
import sys
from collections import Counter

import pytest
from mpisppy.utils.config import Config

from scenario_creators import per_scenario
from tests.small_instances import flight, independent, update
from tests.support import MPIEXEC
from tfm_sppy import Instance, write_instance

# Two flights want period 2, which has room for both with probability 0.8. Sending both costs 400
# otherwise, so 80 on average and 400 in the worst twentieth. Keeping one back always costs 100.
FLIGHTS = [flight(name, ground_costs=[100], hold_costs=[400], divert_cost=900) for name in "AB"]
FAIR = independent(2, {2: 0.8, 1: 0.2}, 2, 2)
FOUL = independent(2, {2: 0.5, 1: 0.5}, 2, 2)
INSTANCES = {"two.json": FAIR, "three.json": update(1, (0.5, FAIR), (0.5, FOUL))}
MMW = "--mmw-num-batches 2 --mmw-batch-size 4 --mmw-start 0"

RUNS = {
    "cvar": "two.json --cvar --lagrangian --max-iterations 6",
    "fwph": "two.json --fwph --max-iterations 6",
    "bundles": "three.json --scenarios-per-bundle 2 --lagrangian",
    "mmw": f"two.json --xhatshuffle --max-iterations 6 {MMW}",
}
EACH_RUN = """
import json, runpy, sys
for name, flags in json.loads(sys.argv[1]).items():
    sys.argv[1:] = f"--module-name scenario_creators.per_scenario --instance {flags}".split()
    ended = runpy.run_module("mpisppy.generic_cylinders", run_name="__main__")
    if ended["wheel"].on_hub():
        print(f"\\n{name} bound={ended['wheel'].BestOuterBound}\\n", flush=True)
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stock")
    for name, forecast in INSTANCES.items():
        write_instance(Instance(flights=FLIGHTS, forecast=forecast), folder / name)
    return folder


def configured(instance, **options):
    cfg = Config()
    per_scenario.inparser_adder(cfg)
    cfg.popular_args()
    cfg.ph_args()
    for name, value in {"instance": str(instance), **options}.items():
        cfg.quick_assign(name, type(value), value)
    return cfg


def test_cvar_fwph_bundles_and_mmw_run_on_two_ranks(folder):
    line = [MPIEXEC, "-n", "2", sys.executable, "-m", "mpi4py", "-c", EACH_RUN, json.dumps(RUNS)]
    done = subprocess.run(line, capture_output=True, text=True, timeout=120, cwd=folder)
    assert done.returncode == 0, done.stderr
    assert "TerminationCondition" not in done.stdout, "a subproblem was not solved"
    assert "MMW CI result" in done.stdout
    bounds = {name: float(bound) for name, bound in re.findall(r"(\w+) bound=(\S+)", done.stdout)}
    # Knowing the weather, a plan costs 100 with probability 0.2. No bound is below that.
    assert 20 + 20 <= bounds["cvar"] + 1e-6 <= 100 + 100.001
    assert 20 <= bounds["fwph"] + 1e-6 <= 80.001
    assert bounds["bundles"] == pytest.approx((80 + 100) / 2)


def test_fwph_goes_on_with_a_valid_bound_when_a_quadratic_program_is_cut_short(folder):
    cut_short = "from scenario_creators import stock\nstock.MAX_QP_ITERATIONS = 0"
    runs = json.dumps({"fwph": "two.json --fwph-hub --max-iterations 3"})
    line = [sys.executable, "-c", cut_short + EACH_RUN, runs]
    done = subprocess.run(line, capture_output=True, text=True, timeout=120, cwd=folder)
    assert done.returncode == 0, done.stderr
    assert "'aborted' status" in done.stdout + done.stderr
    assert 20 <= float(re.search(r"fwph bound=(\S+)", done.stdout)[1]) + 1e-6 <= 80.001


def test_mmw_draws_follow_the_forecast_and_weigh_the_same(folder):
    cfg = configured(folder / "two.json", mmw_batch_size=400, num_scens=400, EF_2stage=True)
    arguments = per_scenario.kw_creator(cfg)

    def draw(name):
        model = per_scenario.scenario_creator(name, **arguments)
        assert model._mpisppy_probability == 1 / 400
        return model.capacity[2].ub

    names = per_scenario.scenario_names_creator(400, start=1000)
    capacities = list(map(draw, names))
    assert Counter(capacities)[1] == pytest.approx(80, abs=24)  # Three standard deviations.
    assert list(map(draw, names[:20])) == capacities[:20]


@pytest.mark.parametrize(("instance", "cvar"), [("three.json", False), ("two.json", True)])
def test_an_mmw_interval_that_cannot_be_had_is_refused_before_solving(
    folder, capsys, instance, cvar
):
    with pytest.raises(SystemExit, match="2"):
        per_scenario.kw_creator(configured(folder / instance, mmw_batch_size=4, cvar=cvar))
    assert "MMW intervals need" in capsys.readouterr().err

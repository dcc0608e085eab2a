"""The thesis's model: its size, its optimum, and its use from stock mpi-sppy."""

import re
import subprocess
import sys

import pyomo.environ as pyo
import pytest

from scenario_creators.per_scenario import scenario_model
from tests import brute_force
from tests.small_instances import flight, independent, update
from tests.support import DATA
from tfm_sppy import InputError, Instance, read_instance, solve, write_instance
from tfm_sppy.formulation.program import program_of

# Table 8 prints 178,294 for the first. Its other figures and Table 26 all imply 178,284.
TABLE_8 = {
    22: (1_024, 178_284, 81_942),
    27: (1_024, 221_315, 97_307),
    28: (2_048, 458_888, 204_828),
    31: (8_192, 2_064_538, 925_727),
    35: (16_384, 4_718_770, 2_129_955),
    44: (16_384, 5_865_690, 2_572_332),
    52: (32_768, 14_123_271, 6_062_132),
    60: (65_536, 32_047_412, 13_959_228),
}
OPTIMA = {"small-ensemble": 21604.1, "small-irregular": 13834.431}

FLIGHTS = [flight(name, ground_costs=[10, 90], cancel_cost=300) for name in "ABC"]
FAIR = independent(2, {3: 0.9, 1: 0.1}, 2, 2)
CERTAIN = independent(2, 1, 1, 1)
FOUL = independent(2, {1: 0.5, 0: 0.5}, 1, 1)


def stock(instance, folder, *flags):
    module = ["--module-name", "scenario_creators.per_scenario", "--instance", str(instance)]
    line = [sys.executable, "-m", "mpisppy.generic_cylinders", *module, *flags]
    return subprocess.run(line, capture_output=True, text=True, timeout=180, cwd=folder)


@pytest.mark.parametrize("flights", TABLE_8)
def test_model_has_the_size_in_table_8(flights):
    program = program_of(read_instance(DATA / f"a{flights}.json"), every_choice=True)
    model, first_columns = scenario_model(program, "scenario0", [1] * len(program.periods))
    scenarios = program.leaves[0].weather.scenario_count
    sizes = [
        once + scenarios * (len(list(model.component_data_objects(kind))) - once)
        for kind, once in ((pyo.Var, len(first_columns)), (pyo.Constraint, flights))
    ]
    assert (scenarios, *sizes) == TABLE_8[flights]


@pytest.mark.parametrize("name", OPTIMA)
def test_extensive_form_finds_the_known_optimum(name):
    result = solve(read_instance(DATA / f"{name}.json"), "ef")
    assert result.status == "optimal"
    assert result.upper_bound == pytest.approx(OPTIMA[name], abs=1e-3)


def test_extensive_form_refuses_what_would_not_fit():
    with pytest.raises(InputError, match=r"65,536 scenarios.*lshaped"):
        solve(read_instance(DATA / "a60.json"), "ef")


@pytest.mark.parametrize(
    "forecast",
    [FOUL, update(2, (0.4, FAIR), (0.6, FOUL)), update(2, (0.4, CERTAIN), (0.6, FOUL))],
    ids=["2", "3", "3, with unequal branches"],
)
def test_stock_mpisppy_finds_the_optimum(tmp_path, forecast):
    instance = Instance(flights=FLIGHTS, forecast=forecast)
    write_instance(instance, tmp_path / "instance.json")
    done = stock("instance.json", tmp_path, "--EF")
    assert done.returncode == 0, done.stderr
    objective = float(re.search(r"EF objective: (\S+)", done.stdout)[1])
    assert objective == pytest.approx(brute_force.optimum(instance))


def test_stock_mpisppy_solves_a_network_with_an_update(tmp_path):
    done = stock(DATA / "net-small-3stage.json", tmp_path, "--EF")
    assert float(re.search(r"EF objective: (\S+)", done.stdout)[1]) == pytest.approx(5657.8182)


def test_stock_mpisppy_refuses_an_uneven_tree(tmp_path):
    forecast = update(2, (0.4, update(3, (0.5, CERTAIN), (0.5, FAIR))), (0.6, FOUL))
    write_instance(Instance(flights=FLIGHTS, forecast=forecast), tmp_path / "instance.json")
    done = stock("instance.json", tmp_path, "--EF")
    assert done.returncode == 2
    assert "tfm-sppy solve" in done.stderr
    assert "Traceback" not in done.stderr

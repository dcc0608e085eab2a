"""mpi-sppy's extensions in our hub, a fixed rho, the trace and the log."""

import csv
import json
import logging

import numpy as np
import pytest
from mpisppy.extensions.extension import Extension
from mpisppy.extensions.mult_rho_updater import MultRhoUpdater
from mpisppy.extensions.norm_rho_updater import NormRhoUpdater
from mpisppy.opt.ph import PH
from mpisppy.utils.w_utils.wxbarwriter import WXBarWriter

from scenario_creators.per_scenario import Scenarios
from tests.small_instances import flight, independent
from tests.support import DATA
from tfm_sppy import InputError, Instance, SolverError, read_instance, solve
from tfm_sppy.formulation.program import program_of

OPTIMA = {"small-ensemble": 21604.1, "small-3stage": 6306.6868, "net-small": 19737.7}
HOOKS = [name for name in vars(Extension) if not name.startswith(("_", "register"))]


def hedge(name, *extensions, iterations=8, **options):
    instance = read_instance(DATA / f"{name}.json")
    options = {"gap": 0, "max_iterations": iterations, "bundles": "none"} | options
    result = solve(instance, extensions=extensions, **options)
    assert result.lower_bound - 1e-4 <= OPTIMA[name] <= result.upper_bound + 1e-4
    return result


def values(ph, name):
    def of(model):
        parameter = getattr(model._mpisppy_model, name)
        return [parameter[index].value for index in model._mpisppy_data.nonant_indices]

    return np.array([of(model) for model in ph.local_scenarios.values()])


def solutions(ph):
    models = ph.local_scenarios.values()
    return np.array([[x.value for x in m._mpisppy_data.nonant_indices.values()] for m in models])


def test_hooks_come_where_mpi_sppy_calls_them():
    def recorder(calls):
        def hook(name):
            return lambda self, *_: calls.append((name, getattr(self.opt, "_PHIter", 0)))

        return type("Recorder", (Extension,), {name: hook(name) for name in HOOKS})

    flights = [flight(name, ground_costs=[40 + 10 * i, 150]) for i, name in enumerate("ABC")]
    instance = Instance(flights=flights, forecast=independent(2, {3: 0.7, 1: 0.3}, 1, 2))
    ours, theirs = [], []
    solve(instance, extensions=[recorder(ours)], bundles="none", gap=0, max_iterations=2)
    scenarios = Scenarios(program_of(instance), "")
    settings = {"solver_name": "appsi_highs", "PHIterLimit": 2, "defaultPHrho": 1, "convthresh": -1}
    quiet = {"verbose": False, "display_progress": False, "linearize_binary_proximal_terms": True}
    PH(
        settings | quiet, scenarios.tree.names, scenarios.create, extensions=recorder(theirs)
    ).ph_main()
    # Without spokes, mpi-sppy leaves out the hub's own hooks, and does not stop before its last.
    theirs.remove(("enditer_after_sync", 2))
    ours = [call for call in ours if call[0] not in ("setup_hub", "sync_with_spokes")]
    assert sorted(ours) == sorted(theirs)
    # Our hub solves all its subproblems at once, so the hooks of single solves do not alternate.
    assert list(dict.fromkeys(ours)) == list(dict.fromkeys(theirs))


@pytest.mark.parametrize("name", ["small-ensemble", "net-small"])
def test_each_variables_own_rho_moves_its_weight(name):
    steps = []

    class Uneven(Extension):
        def post_iter0(self):
            for model in self.opt.local_scenarios.values():
                for position, rho in enumerate(model._mpisppy_model.rho.values()):
                    rho.value = 100 + 50 * (position % 7)

        def miditer(self):
            ph = self.opt
            apart = solutions(ph) - values(ph, "xbars")
            assert ph.conv == pytest.approx(np.abs(apart).mean())
            steps.append((values(ph, "W"), values(ph, "rho") * apart))

    result = hedge(name, Uneven)
    assert len(steps) == result.iterations == 8
    assert all(np.abs(step).max() > 0 for _, step in steps)
    assert steps[-1][0] == pytest.approx(sum(step for _, step in steps))
    assert 240 < result.trace[-1].rho < 260


@pytest.mark.parametrize("updater", [NormRhoUpdater, MultRhoUpdater])
@pytest.mark.parametrize("name", OPTIMA)
def test_mpi_sppys_updaters_change_rho(name, updater):
    result = hedge(name, updater, default_rho=300)
    assert result.trace[0].rho == 300
    assert len({row.rho for row in result.trace}) > 2


def test_two_default_rhos_give_different_traces():
    weak, strong = (hedge("small-ensemble", default_rho=rho) for rho in (20, 2000))
    assert {row.rho for row in weak.trace} == {20}
    assert [row.iteration for row in strong.trace] == list(range(9))
    assert strong.trace[-1].primal_residual < weak.trace[-1].primal_residual
    assert strong.trace[-1].lower_bound == strong.lower_bound


def test_integer_bundles_take_a_rho_for_each_variable_too():
    result = hedge("small-3stage", NormRhoUpdater, bundles=2, iterations=3, default_rho=10)
    assert result.trace[0].rho == 10 != result.trace[-1].rho


@pytest.mark.parametrize("name", OPTIMA)
def test_the_bound_holds_whatever_is_done_to_the_weights_and_rho(name):
    rng = np.random.default_rng(0)

    class Vandal(Extension):
        def enditer(self):
            for model in self.opt.local_scenarios.values():
                for index, weight in model._mpisppy_model.W.items():
                    weight.value += rng.uniform(0, 1e4)
                    model._mpisppy_model.rho[index] = 10 ** rng.uniform(-6, 9)

    hedge(name, Vandal)


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (lambda m: m._mpisppy_model.rho.store_values(-1), "set rho to -1 for"),
        (lambda m: m._mpisppy_model.W.store_values(float("nan")), "set W to nan for"),
        (lambda m: m.y.fix(0), "cannot fix variables"),
    ],
)
def test_what_the_hub_cannot_use_stops_the_run(harm, message):
    class Harmful(Extension):
        def miditer(self):
            harm(next(iter(self.opt.local_scenarios.values())))

    with pytest.raises(SolverError, match=message):
        hedge("small-ensemble", Harmful)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (int, "int: it is not a subclass"),
        ("json", "the form module:Class"),
        ("no_such_module:A", "there is no module no_such_module"),
        ("json:Missing", "json has no Missing"),
    ],
)
def test_a_bad_extension_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        hedge("small-ensemble", given)


@pytest.mark.parametrize(("name", "ranks"), [("small-ensemble", None), ("net-small", 3)])
def test_the_command_runs_stock_extensions_and_writes_the_trace(start, tmp_path, name, ranks):
    weights = tmp_path / "weights.csv"
    settings = {"cfg": {"W_and_xbar_writer": True, "W_fname": str(weights)}}
    (tmp_path / "settings.json").write_text(json.dumps(settings))
    options = ["--gap", 0, "--max-iterations", 6, "--default-rho", 300, "--verbose"]
    for extension in (NormRhoUpdater, MultRhoUpdater, WXBarWriter):
        options += ["--extension", f"{extension.__module__}:{extension.__name__}"]
    options += ["--extension-options", tmp_path / "settings.json"]
    job = start(DATA / f"{name}.json", *options, ranks=ranks).succeed()
    assert any(float(line.split(",")[-1]) for line in weights.read_text().splitlines())
    rows = list(csv.DictReader((job.out / "trace.csv").read_text().splitlines()))
    assert [row["iteration"] for row in rows] == list("0123456")
    assert float(rows[0]["rho"]) == 300 != float(rows[-1]["rho"])
    assert float(rows[-1]["upper_bound"]) == pytest.approx(job.result().upper_bound)
    assert "Progressive hedging by iteration" in (job.out / "report.html").read_text()
    assert job.stderr.count("because that is the limit on iterations") == 1


def test_an_extension_that_raises_ends_every_rank(start, tmp_path):
    (tmp_path / "faulty.py").write_text(
        "from mpisppy.extensions.extension import Extension\n"
        "class Faulty(Extension):\n"
        "    def miditer(self): 1 / 0\n"
    )
    job = start(DATA / "net-small.json", "--extension", f"{tmp_path}/faulty.py:Faulty", ranks=3)
    assert job.finish() == 1
    assert "in miditer" in job.stderr
    assert job.result("checkpoint.json").status == "interrupted"


def test_the_log_names_the_algorithm_the_cylinders_and_the_stop(caplog):
    with caplog.at_level(logging.INFO, "tfm_sppy"):
        solve(read_instance(DATA / "net-small.json"))
    for said in ("wheel_then_extensive_form", "hub starts", "rolling spoke ends", "solve stops"):
        assert said in caplog.text

import numpy as np
import pytest
from mpi4py import MPI
from mpisppy.opt.ph import PH

from cylinders.wheel.spin import decompose
from cylinders.wheel.subproblems import Subproblems
from tests import brute_force
from tests.small_instances import flight, independent
from tests.support import DATA
from tfm_sppy import Instance, Options, read_instance, solve
from tfm_sppy.methods.lshaped.method import rough_cost
from tfm_sppy.methods.run import begin


def test_weights_lift_the_lagrangian_bound_but_never_past_the_optimum():
    flights = [flight(name, ground_costs=[40 + 10 * i, 150]) for i, name in enumerate("ABC")]
    weather = independent(2, {3: 0.7, 1: 0.3}, {2: 0.6, 1: 0.4}, 2)
    instance = Instance(flights=flights, forecast=weather)
    result = solve(instance, "wheel", bundles="none", gap=0, max_iterations=25)
    bounds = [entry.lower_bound for entry in result.history if entry.source == "lagrangian"]
    foresight = sum(
        chance * brute_force.optimum(Instance(flights=flights, forecast=independent(2, *row)))
        for chance, row in brute_force.scenarios(weather)
    )
    best = brute_force.optimum(instance)
    assert bounds[0] <= foresight
    assert len(bounds) > 2
    assert (foresight + best) / 2 < bounds[-1] <= best * (1 + 1e-9)


@pytest.mark.parametrize(
    ("name", "best"), [("small-ensemble", 21604.1), ("small-3stage", 6306.6868)]
)
def test_hedging_on_single_scenarios_converges(name, best):
    result = solve(read_instance(DATA / f"{name}.json"), bundles="none", gap=0.005)
    assert result.gap <= 0.005
    assert result.lower_bound <= best <= result.upper_bound + 1e-4
    assert len([step for step in result.history if step.source == "lagrangian"]) > 10


@pytest.mark.parametrize("name", ["small-ensemble", "small-3stage"])
def test_our_arrays_take_the_steps_that_mpi_sppy_would(name):
    """This also fails if mpi-sppy changes the private names in `mpisppy_adapter`."""
    options = Options(bundles=4)
    run = begin("wheel", read_instance(DATA / f"{name}.json"), options, None, rough_cost)
    decomposition = decompose(run, ranks=1)
    tree, rho = decomposition.tree, 7.0
    ours = Subproblems(decomposition, tree.names, MPI.COMM_SELF)
    settings = ours.options | {"defaultPHrho": rho, "linearize_proximal_terms": False}
    theirs = PH(settings, tree.names, tree.bare_model, all_nodenames=tree.node_names)
    theirs.PH_Prep()
    ours.x = np.random.default_rng(0).integers(0, 2, ours.x.shape).astype(float)
    models = list(theirs.local_scenarios.values())
    for model, row in zip(models, ours.x, strict=True):
        for variable, value in zip(tree.choice_variables(model), row, strict=True):
            variable.value = value

    for ph, argument in ((ours, rho), (theirs, False)):
        ph.Compute_Xbar()
        ph.Update_W(argument)

    for array, parameter in ((ours.xbar, "xbars"), (ours.W, "W")):
        values = [
            getattr(model._mpisppy_model, parameter)[key].value
            for model in models
            for key in model._mpisppy_data.nonant_indices
        ]
        assert tree.as_nonants(ours.numbers, array) == pytest.approx(values)
        assert tree.by_choice(ours.numbers, np.array(values)) == pytest.approx(array)
    assert ours.W.any()


def test_weights_whose_means_are_not_zero_cannot_raise_the_bound():
    options = Options(bundles="none")
    run = begin("wheel", read_instance(DATA / "small-ensemble.json"), options, None, rough_cost)
    decomposition = decompose(run, ranks=1)
    ph = Subproblems(decomposition, decomposition.tree.names, MPI.COMM_SELF)
    ph.W += 1e6
    assert ph.lagrangian_bound(None) <= 21604.1


def test_a_hub_that_stalls_says_so_in_the_result():
    result = solve(read_instance(DATA / "twice_the_best.json"), bundles=2, gap=0)
    assert result.status == "iteration_limit"
    assert result.reason == "The hub's last 60 iterations hardly narrowed the gap."

"""Check the capacity dual's sweeps against plain Python that lists every holding pattern."""

from functools import partial
from itertools import pairwise

import numpy as np
import pytest

from tests.small_networks import patterns, random_network
from tfm_sppy.formulation.program import program_of
from tfm_sppy.methods.capacity_dual import CapacityDual
from tfm_sppy.recourse.network import sweeps
from tfm_sppy.recourse.network.sweeps import WAIT, Objective
from tfm_sppy.runtime.deadline import Deadline
from tfm_sppy.runtime.workers import WorkerPool


def random_dual(seed, workers=None, flights=None):
    """Return a random network's program, and its dual at random prices."""
    program = program_of(random_network(seed, flights))
    dual, rng = CapacityDual(program, Deadline(), workers), np.random.default_rng(seed)
    dual.prices[:] = rng.choice([0, 0, 1], len(dual.prices)) * rng.uniform(
        0, 3000, len(dual.prices)
    )
    return program, dual


def plain_bound(program, dual):
    """Evaluate the dual function from its definition."""
    groups, members = program.groups, dual.sweeps.scenarios
    cells = [
        (groups.resources[r], t) for r, t in zip(groups.resource_of, groups.period_of, strict=True)
    ]
    table = dual.prices.reshape(len(cells), len(members.probabilities))
    stage = program.first_stage
    decisions = stage.table.decisions(stage.choices)
    price = dict(zip(cells, table, strict=True))

    def cost(choice, leaves):
        scenarios = slice(members.first[leaves.start], members.first[leaves.stop])
        flight, decision = program.flights[stage.choices.flight[choice]], decisions[choice]
        if decision is None:
            return flight.cost(None) * members.probabilities[scenarios].sum()
        every = patterns(flight, *decision)
        zeros = np.zeros(table.shape[1])
        best = np.min([c + sum((price[cell] for cell in taken), zeros) for c, taken in every], 0)
        return (flight.cost(decision) + best[scenarios]) @ members.probabilities[scenarios]

    def least(flight, number):
        node = program.nodes[number]
        due = [c for c in node.choices if program.first_stage.pool_of[c] == flight]
        options = [cost(choice, node.leaves) for choice in due]
        if flight in program.first_stage.pool_of[node.later]:
            below = [i for i, other in enumerate(program.nodes) if other.parent == number]
            options.append(sum(least(flight, child) for child in below))
        return min(options)

    capacity_value = (table * members.capacities.T).sum(axis=0) @ members.probabilities
    return sum(least(flight, 0) for flight in range(len(program.flights))) - capacity_value


def sweep(dual, tau, rho):
    dual.sweeps.set_active_cells(None)
    centre = np.full(len(dual.costs), 0.1)
    return dual.sweeps.run(Objective(dual.costs, centre, rho), dual.prices, tau)


@pytest.mark.parametrize("seed", range(30))
def test_the_bound_equals_that_of_plain_python(seed):
    program, dual = random_dual(seed)
    assert dual.bound() == pytest.approx(plain_bound(program, dual), rel=1e-9, abs=1e-6)


@pytest.mark.parametrize("seed", range(30))
def test_passing_over_cells_without_a_price_changes_no_bound(seed):
    program, dual = random_dual(seed)
    rng, cells = np.random.default_rng(seed), len(program.groups.period_of)
    table = dual.prices.reshape(cells, -1)
    for _ in range(10):
        table[:] = rng.uniform(0, 3000, table.shape) * (rng.random((cells, 1)) < 0.15)
        assert dual.bound() == pytest.approx(plain_bound(program, dual), rel=1e-9, abs=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_the_loads_are_the_smoothed_costs_gradient(seed):
    _, dual = random_dual(seed)
    dual.prices += 100  # The kernel passes over options on the ground that no price is negative.
    direction = np.random.default_rng(seed).normal(size=len(dual.prices))
    weights = np.resize(dual.sweeps.scenarios.probabilities, len(dual.prices))
    slope = (sweep(dual, 50, 400.0).load * weights) @ direction
    step = 0.05  # The kernel works in single precision, which would swamp a shorter one.
    dual.prices += step * direction
    above = sweep(dual, 50, 400.0).least_cost
    dual.prices -= 2 * step * direction
    assert (above - sweep(dual, 50, 400.0).least_cost) / (2 * step) == pytest.approx(
        slope, abs=0.02
    )


def test_threads_give_what_one_does(monkeypatch):
    monkeypatch.setattr(sweeps, "SweepParams", partial(sweeps.SweepParams, work_per_thread=0.01))
    one, three = (
        sweep(random_dual(2, WorkerPool(threads), 60)[1], 50, 400.0) for threads in (1, 3)
    )
    assert three.least_cost == pytest.approx(one.least_cost)
    assert three.load == pytest.approx(one.load, abs=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_shares_with_a_rho_for_each_option_meet_the_conditions_for_a_minimum(seed):
    _, dual = random_dual(seed * 3)
    rng, choice_sets = np.random.default_rng(seed), dual.sweeps.choice_sets
    rhos, centre = 10 ** rng.uniform(1, 4, len(dual.costs)), rng.random(len(dual.costs)) / 3
    dual.sweeps.set_active_cells(None)
    recourse = dual.sweeps.recourse_costs(dual.prices, 50)
    dual.sweeps.run(Objective(dual.costs, centre, 1.0, rhos), dual.prices, 50)
    shares = dual.sweeps.shares()
    slopes = dual.costs + recourse + rhos * (shares - centre)
    for first, stop in pairwise(choice_sets.first_option):
        if (choice_sets.group[first:stop] != WAIT).all():
            assert shares[first:stop].sum() == pytest.approx(1)
            used = slopes[first:stop][shares[first:stop] > 0]
            assert used == pytest.approx(slopes[first:stop].min(), abs=1e-3)

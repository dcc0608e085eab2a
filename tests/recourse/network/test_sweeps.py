"""The compiled capacity-price kernel against a plain twin, which lists every way."""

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


def priced(seed, workers=None, flights=None):
    program = program_of(random_network(seed, flights))
    dual, rng = CapacityDual(program, Deadline(), workers), np.random.default_rng(seed)
    dual.prices[:] = rng.choice([0, 0, 1], len(dual.prices)) * rng.uniform(
        0, 3000, len(dual.prices)
    )
    return program, dual


def plain_bound(program, dual):
    groups, members = program.groups, dual.sweeps.members
    cells = [
        (groups.resources[r], t) for r, t in zip(groups.resource_of, groups.period_of, strict=True)
    ]
    table = dual.prices.reshape(len(cells), len(members.probabilities))
    stage = program.first_stage
    decisions = stage.table.decisions(stage.choices)
    price = dict(zip(cells, table, strict=True))

    def cost(choice, leaves):
        own = slice(members.first[leaves.start], members.first[leaves.stop])
        flight, decision = program.flights[stage.choices.flight[choice]], decisions[choice]
        if decision is None:
            return flight.cost(None) * members.probabilities[own].sum()
        every = patterns(flight, *decision)
        nothing = np.zeros(table.shape[1])
        best = np.min([c + sum((price[cell] for cell in taken), nothing) for c, taken in every], 0)
        return (flight.cost(decision) + best[own]) @ members.probabilities[own]

    def least(flight, number):
        node = program.nodes[number]
        own = [c for c in node.choices if program.first_stage.pool_of[c] == flight]
        options = [cost(choice, node.leaves) for choice in own]
        if flight in program.first_stage.pool_of[node.later]:
            below = [i for i, other in enumerate(program.nodes) if other.parent == number]
            options.append(sum(least(flight, child) for child in below))
        return min(options)

    worth = (table * members.capacities.T).sum(axis=0) @ members.probabilities
    return sum(least(flight, 0) for flight in range(len(program.flights))) - worth


def sweep(dual, tau, rho):
    dual.sweeps.watch(None)
    centre = np.full(len(dual.costs), 0.1)
    return dual.sweeps.run(Objective(dual.costs, centre, rho), dual.prices, tau)


@pytest.mark.parametrize("seed", range(30))
def test_the_bound_is_the_plain_twins(seed):
    program, dual = priced(seed)
    assert dual.bound() == pytest.approx(plain_bound(program, dual), rel=1e-9, abs=1e-6)


@pytest.mark.parametrize("seed", range(30))
def test_passing_over_cells_without_a_price_changes_no_bound(seed):
    program, dual = priced(seed)
    rng, cells = np.random.default_rng(seed), len(program.groups.period_of)
    table = dual.prices.reshape(cells, -1)
    for _ in range(10):
        table[:] = rng.uniform(0, 3000, table.shape) * (rng.random((cells, 1)) < 0.15)
        assert dual.bound() == pytest.approx(plain_bound(program, dual), rel=1e-9, abs=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_the_loads_are_the_smoothed_costs_gradient(seed):
    _, dual = priced(seed)
    dual.prices += 100  # The kernel passes over options on the ground that no price is negative.
    heading = np.random.default_rng(seed).normal(size=len(dual.prices))
    weights = np.resize(dual.sweeps.members.probabilities, len(dual.prices))
    slope = (sweep(dual, 50, 400.0).load * weights) @ heading
    step = 0.05  # The kernel works in single precision, which would swamp a shorter one.
    dual.prices += step * heading
    above = sweep(dual, 50, 400.0).least
    dual.prices -= 2 * step * heading
    assert (above - sweep(dual, 50, 400.0).least) / (2 * step) == pytest.approx(slope, abs=0.02)


def test_threads_give_what_one_does(monkeypatch):
    monkeypatch.setattr(sweeps, "_WORTH_A_THREAD", 0.01)
    one, three = (sweep(priced(2, WorkerPool(threads), 60)[1], 50, 400.0) for threads in (1, 3))
    assert three.least == pytest.approx(one.least)
    assert three.load == pytest.approx(one.load, abs=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_shares_with_a_rho_for_each_option_meet_the_conditions_for_a_minimum(seed):
    _, dual = priced(seed * 3)
    rng, choice_sets = np.random.default_rng(seed), dual.sweeps.choice_sets
    rhos, centre = 10 ** rng.uniform(1, 4, len(dual.costs)), rng.random(len(dual.costs)) / 3
    dual.sweeps.watch(None)
    recourse = dual.sweeps.recourse_costs(dual.prices, 50)
    dual.sweeps.run(Objective(dual.costs, centre, 1.0, rhos), dual.prices, 50)
    shares = dual.sweeps.shares()
    slopes = dual.costs + recourse + rhos * (shares - centre)
    for first, stop in pairwise(choice_sets.first_option):
        if (choice_sets.group[first:stop] != WAIT).all():
            assert shares[first:stop].sum() == pytest.approx(1)
            used = slopes[first:stop][shares[first:stop] > 0]
            assert used == pytest.approx(slopes[first:stop].min(), abs=1e-3)

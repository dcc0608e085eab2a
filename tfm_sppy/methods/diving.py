"""The diving heuristic, which rounds a solution of the linear relaxation to a plan.

The concave penalty x (1 - x) is zero only where a share x is 0 or 1, so a large enough multiple of
it makes the relaxation's optimum integer (Raghavachari, 1969). Each round linearises the penalty at
the latest shares, raises it, and lets the capacity prices adjust. No flight is ever fixed, so one
that went the wrong way early can still come back when the prices show it.
"""

import math
from dataclasses import dataclass

import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.formulation.program import Program
from tfm_sppy.formulation.repair import repair
from tfm_sppy.methods.capacity_dual import CapacityDual
from tfm_sppy.problem.plan import Decisions
from tfm_sppy.runtime.deadline import Deadline


@dataclass(frozen=True)
class DivingParams:
    """Settings of the diving heuristic. Costs are multiples of the dual's smoothing parameter tau.

    Attributes:
        first_penalty: The penalty on fractions in the first round.
        growth: Each round multiplies the penalty by this. Slower growth takes more rounds and
            usually gives a cheaper plan.
        last_penalty: The dive ends when the penalty has grown to this, even if a flight is split.
        dual_steps: The L-BFGS steps in each round, in which the capacity prices adjust. More steps
            take longer, and keep the plan nearer to the capacities.
        window: The periods of departure that are rounded together. With a finite window, the
            penalty rolls through the day, and later flights adjust to the earlier ones.
        rounds_per_window: The rounds by which each window lags the one before.
        rho: The weight of the proximal term. A smaller one lets the shares move further at once.
        noise: The largest random addition to a cost. Without it, flights that are alike would
            stay split alike.
        integer_share: A flight counts as decided once one of its options has this share.
    """

    first_penalty: float = 0.25
    growth: float = 1.22
    last_penalty: float = 100.0
    dual_steps: int = 10
    window: float = math.inf
    rounds_per_window: int = 4
    rho: float = 0.25
    noise: float = 0.05
    integer_share: float = 0.98


def dive(dual: CapacityDual, params: DivingParams, rng: np.random.Generator) -> Floats | None:
    """Round a fractional solution to a plan.

    Args:
        dual: The smoothed dual, at or near its maximum. Diving changes its prices and shares.
        params: How quickly to round.
        rng: Breaks ties between flights that are alike.

    Returns:
        For each leaf, 1 for each choice that the plan takes and 0 for the others. The plan obeys
        the linking rows. It is None only if time ran out before it could be made to.
    """
    tree, true_costs = dual.tree, dual.costs
    # The noise must stay small beside the least cost, or it would decide more than ties.
    least_cost = float(dual.program.positive_costs.min(initial=np.inf))
    noise = params.noise * min(dual.tau, 4 * least_cost)
    noisy_costs = true_costs + noise * rng.random(len(true_costs))

    rounds = math.ceil(math.log(params.last_penalty / params.first_penalty, params.growth))
    penalties = np.append(0, params.first_penalty * params.growth ** np.arange(rounds))
    lag = params.rounds_per_window * _window_of_option(dual, params.window)
    for round_number in range(1, rounds + lag.max(initial=0) + 1):
        penalty = dual.tau * penalties[(round_number - lag).clip(0, rounds)]
        dual.costs = noisy_costs + penalty * (1 - dual.shares)
        dual.ascend(dual.shares, params.rho * dual.tau, params.dual_steps)
        decided = np.count_nonzero(dual.shares >= params.integer_share)
        if dual.stopped or decided == len(tree.flight):
            break
    dual.costs = true_costs

    rounded_shares = np.zeros(len(true_costs))
    rounded_shares[tree.largest(dual.shares)] = 1
    taken = tree.taken(rounded_shares)
    return _repair_at_prices(dual, taken) if dual.rows else taken


def _window_of_option(dual: CapacityDual, window: float) -> Ints:
    """Number the windows of scheduled departure that have flights, and return each option's."""
    departures = dual.program.first_stage.table.departure[dual.tree.flight][dual.tree.choice_set_of]
    windows = np.floor((departures - departures.min(initial=0)) / window)
    return np.unique(windows, return_inverse=True)[1]


def _repair_at_prices(dual: CapacityDual, taken: Floats) -> Floats | None:
    """Make a plan obey the linking rows. A change costs its reduced cost, and tau besides."""
    priced_costs = (dual.costs_with_rows() + dual.recourse_costs())[dual.tree.options]
    cost_by_flight = priced_costs[taken > 0].reshape(len(taken), -1)
    reduced_costs = priced_costs - cost_by_flight[:, dual.program.first_stage.pool_of]
    regret = reduced_costs.clip(0) + dual.tau
    return dual.sweeps.workers.on_leader(
        lambda: repair(dual.program, taken, regret, dual.sweeps.deadline)
    )


def relaxed_cost(dual: CapacityDual, taken: Floats) -> float:
    """Return a lower bound on a plan's cost: the dual's value when all other options are closed."""
    tree, true_costs = dual.tree, dual.costs
    shares = tree.shares(taken)
    is_reached = np.bincount(tree.choice_set_of, shares)[tree.choice_set_of] > 0
    dual.costs = np.where(is_reached & (shares == 0), math.inf, true_costs)
    bound = dual.bound()
    dual.costs = true_costs
    return bound


def quick_plan(
    program: Program,
    deadline: Deadline,
    seed: int,
    max_scenarios: int = 256,
    accuracy: float = 0.01,
) -> Decisions | None:
    """Find a plan that obeys the linking rows, by a rough ascent of the dual and one dive.

    Rounding a simplex solution often cannot find such a plan.

    Args:
        program: The program, with each flight in a pool of its own.
        deadline: When to give up.
        seed: The seed of the sample and of the dive's noise.
        max_scenarios: A leaf with more scenarios than this gets a sample of this size.
        accuracy: The share of the bound to within which the dual is maximised.

    Returns:
        The plan, or None if time ran out before it obeyed the rows.
    """
    rng = np.random.default_rng(seed)
    leaves = list(program.leaves)
    for number, leaf in enumerate(leaves):
        if leaf.weather.scenario_count > max_scenarios:
            leaves[number] = leaf._replace(weather=leaf.weather.sampled(max_scenarios, rng))
    dual = CapacityDual(program.under(leaves), deadline)
    return ascend_and_dive(dual, accuracy, DivingParams(), rng)


def ascend_and_dive(
    dual: CapacityDual, accuracy: float, params: DivingParams, rng: np.random.Generator
) -> Decisions | None:
    """Maximise the dual to a relative accuracy, and return the plan that `dive` then finds."""
    dual.maximise(accuracy)
    taken = dive(dual, params, rng)
    return None if taken is None else dual.program.decisions(taken)

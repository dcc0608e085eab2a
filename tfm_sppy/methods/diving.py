"""From the relaxation's shares to a plan, by a penalty on fractions that grows until none is left.

The concave penalty x (1 - x) on each share is linearised at the latest shares, and the capacity
prices adjust after each increase (Raghavachari, 1969). No flight is ever fixed, so one that went
the wrong way early can still come back when the prices show it.
"""

import math
from dataclasses import dataclass

import numpy as np

from tfm_sppy.arrays import Floats
from tfm_sppy.formulation.program import Program
from tfm_sppy.formulation.repair import repaired
from tfm_sppy.methods.capacity_dual import CapacityDual
from tfm_sppy.problem.plan import Decisions
from tfm_sppy.runtime.deadline import Deadline

_SAMPLE_SIZE, _QUICK_ACCURACY = 256, 0.01


@dataclass(frozen=True)
class DivingParams:
    """Settings of the diving heuristic. Amounts of money are multiples of the dual's tau.

    Attributes:
        first_penalty: The penalty on leaving the latest shares, in the first round.
        growth: What each round multiplies the penalty by. Slower growth takes more rounds and
            usually gives a cheaper plan.
        dual_steps: The L-BFGS steps in each round, in which the capacity prices adjust.
        window: The periods of departure that are rounded together. With a finite window, the
            penalty rolls through the day, and later flights adjust to the earlier ones.
        rounds_per_window: The rounds by which each window lags the one before.
        rho: The weight of the proximal term. A smaller one lets the shares move further at once.
        noise: The largest random addition to a cost. Without it, flights that are alike would
            stay split alike.
        whole: A flight counts as whole once one option has this share.
        last_penalty: The dive ends when the penalty has grown to this, even if a flight is split.
    """

    first_penalty: float = 0.25
    growth: float = 1.22
    dual_steps: int = 10
    window: float = math.inf
    rounds_per_window: int = 4
    rho: float = 0.25
    noise: float = 0.05
    whole: float = 0.98
    last_penalty: float = 100.0


def quick_plan(program: Program, deadline: Deadline, seed: int) -> Decisions | None:
    """Climb the dual roughly and dive, on a sample if a leaf has many scenarios.

    This finds a plan that obeys the linking rows where rounding a simplex solution cannot.
    """
    rng, leaves = np.random.default_rng(seed), list(program.leaves)
    for number, leaf in enumerate(leaves):
        if leaf.weather.scenario_count > _SAMPLE_SIZE:
            leaves[number] = leaf._replace(weather=leaf.weather.sampled(_SAMPLE_SIZE, rng))
    dual = CapacityDual(program.under(leaves), deadline)
    dual.maximise(_QUICK_ACCURACY)
    taken = dive(dual, DivingParams(), rng)
    return None if taken is None else program.decisions(taken)


def dive(dual: CapacityDual, params: DivingParams, rng: np.random.Generator) -> Floats | None:
    """Round a fractional solution to a plan.

    Args:
        dual: The smoothed dual, at or near its maximum. Diving changes its prices and shares.
        params: How quickly to make the flights whole.
        rng: Breaks ties between flights that are alike.

    Returns:
        For each leaf, 1 for each choice that the plan takes and 0 for the others. The plan obeys
        the linking rows. It is None only if time ran out before it could be made to.
    """
    tree, stage, true_costs = dual.tree, dual.program.first_stage, dual.costs
    noise = params.noise * min(dual.tau, 4 * float(dual.program.positive_costs.min(initial=np.inf)))
    costs = true_costs + noise * rng.random(len(true_costs))
    departures = stage.table.departure[tree.flight][tree.choice_set_of]
    windows = np.floor((departures - departures.min(initial=0)) / params.window)
    lag = params.rounds_per_window * np.unique(windows, return_inverse=True)[1]
    growing_rounds = math.ceil(math.log(params.last_penalty / params.first_penalty, params.growth))
    by_age = np.append(0, params.first_penalty * params.growth ** np.arange(growing_rounds))
    for round_number in range(1, growing_rounds + lag.max(initial=0) + 1):
        penalty = dual.tau * by_age[(round_number - lag).clip(0, growing_rounds)]
        dual.costs = costs + penalty * (1 - dual.shares)
        dual.ascend(dual.shares, params.rho * dual.tau, params.dual_steps)
        if dual.stopped or np.count_nonzero(dual.shares >= params.whole) == len(tree.flight):
            break
    dual.costs = true_costs
    plan = np.zeros(len(costs))
    plan[tree.largest(dual.shares)] = 1
    return _obeying_rows(dual, plan) if dual.rows else tree.taken(plan)


def _obeying_rows(dual: CapacityDual, plan: Floats) -> Floats | None:
    """Repair a plan. A change costs what the prices say it does, and at least tau."""
    tree, stage = dual.tree, dual.program.first_stage
    taken, marginal = (
        tree.taken(plan),
        (dual.costs_with_rows() + dual.recourse_costs())[tree.options],
    )
    regret = marginal - marginal[taken > 0].reshape(len(taken), -1)[:, stage.pool_of]
    return dual.sweeps.workers.on_leader(
        lambda: repaired(dual.program, taken, regret.clip(0) + dual.tau, dual.sweeps.deadline)
    )


def relaxed_cost(dual: CapacityDual, taken: Floats) -> float:
    """Return a lower limit on a plan's cost, from the prices at which it was rounded."""
    plan, true_costs = dual.tree.shares(taken), dual.costs
    reached = np.bincount(dual.tree.choice_set_of, plan)[dual.tree.choice_set_of] > 0
    dual.costs = np.where(reached & (plan == 0), math.inf, true_costs)
    bound, dual.costs = dual.bound(), true_costs
    return bound

"""The stochastic plan beside today's practice, all priced on the same forecast.

The plans that a comparison has to solve for: the best one, and that for the mean forecast.

What each scenario would cost if its weather were known before any flight left.

The expected cost if the weather were known before any flight left: a bound on every plan.
"""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from tfm_sppy.analysis.fairness import with_fair_limits
from tfm_sppy.analysis.revision.replanning import replan
from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.errors import SolverError
from tfm_sppy.formulation.plan_cost import PlanEvaluator
from tfm_sppy.formulation.program import Leaf, Program, program_of
from tfm_sppy.methods.capacity_dual import CapacityDual
from tfm_sppy.methods.practice.collaborative import collaborative
from tfm_sppy.methods.practice.rationing import (
    SECTOR,
    as_scheduled,
    expected_slots_by_resource,
    ration_by_schedule,
)
from tfm_sppy.methods.sampling.estimates import ACCURACY, CONFIDENCE, Estimate, estimate_cost
from tfm_sppy.methods.subgradient.assignment import arcs_of, assign_each_scenario, empty_assignment
from tfm_sppy.problem.capacity import Reserved
from tfm_sppy.problem.forecast import Ensemble, Member
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.links import broken_links
from tfm_sppy.problem.plan import Plan, as_decisions, as_plans
from tfm_sppy.problem.resources import spans_of_use
from tfm_sppy.problem.result import Result, Status, relative_gap
from tfm_sppy.problem.size_limits import MAX_WHOLE_NUMBER
from tfm_sppy.runtime.deadline import Deadline
from tfm_sppy.runtime.options import Options, available_cores, check_options
from tfm_sppy.weather.chain import ScenarioList


def best_plan(instance: Instance, options: Options) -> Result:
    """By the fastest method that takes the instance."""
    return replan(instance, "wheel" if instance.is_network else "lshaped", options)


def under_mean_forecast(instance: Instance) -> Instance:
    """The instance in which the expected slots are certain."""
    slots = expected_slots_by_resource(instance)

    def certain(resource: str, periods: range) -> tuple[int, ...]:
        # Rounding may add a slot to a capacity that stands for "unlimited".
        return tuple(min(slots[resource][period], MAX_WHOLE_NUMBER) for period in periods)

    capacity: tuple[int, ...] | dict[str, tuple[int, ...]]
    if instance.is_network:
        # Constant resources stay constant: they may be used for longer than a forecast can be.
        steady, spans = instance.capacity or {}, spans_of_use(instance.flights)
        uncertain = [name for name in instance.resources if name not in steady]
        uses = [use.period for name in uncertain for use in spans.get(name, ())]
        periods = range(min(uses, default=1), max(uses, default=0) + 1)
        capacity = {name: certain(name, periods) for name in uncertain}
    else:
        steady, periods = {}, instance.periods
        capacity = certain(SECTOR, periods)
    member = Member(probability=1.0, capacity=capacity)
    # The expected slots are already net of what is reserved.
    reserved = instance.reserved.counts() if instance.reserved else {}
    changes = {
        "forecast": Ensemble(first_period=periods.start, members=(member,)),
        "reserved": Reserved.from_counts({at: n for at, n in reserved.items() if at[0] in steady}),
        # Only the plan in force is sure to keep the rotations of a revised instance.
        "revision": instance.revision if instance.rotations else None,
    }
    return instance.model_copy(update=changes)


def foresight_costs(program: Program, capacities: Ints, threads: int | None = None) -> Floats:
    """The least total cost under each row of capacities, which covers `program.periods`.

    Each row starts from the solution of the one before, so similar neighbours are quickest.
    """
    rows = np.ascontiguousarray(capacities, np.int64)
    if rows.ndim != 2 or rows.shape[1] != len(program.periods) or (rows < 0).any():
        raise ValueError(f"each row needs {len(program.periods)} capacities, none negative")
    arcs = arcs_of(program.sector.graph, program.first_stage.pool_of, program.first_stage.group_of)
    costs, halt = np.empty(len(rows)), np.zeros(1, np.int64)
    threads = threads or available_cores()

    def fill(some_rows: Ints, their_costs: Floats) -> None:
        state = empty_assignment(arcs, program.first_stage.costs)
        assign_each_scenario(arcs, state, some_rows, halt, their_costs)

    with ThreadPoolExecutor(threads) as pool:
        try:
            list(pool.map(fill, np.array_split(rows, threads), np.array_split(costs, threads)))
        finally:
            halt[0] = 1  # After Ctrl-C, the pool would wait for every row.
    return costs


SAMPLE_SIZE = 10_000

_MOST_LISTED_FLIGHTS = 10**8
"""Scenarios times flights: about ten seconds of one core."""
_MOST_LISTED_PERIODS = 3 * 10**7
"""Scenarios times periods: 240 MB."""
_BATCH = 1_000


def wait_and_see(
    instance: Instance, time_limit: float | None = None, seed: int = 0
) -> tuple[Estimate, bool]:
    """The cost, and whether it comes from a sample."""
    # Updates tell nothing to a planner who already knows the weather.
    program = program_of(instance, ignore_updates=True)
    weather, deadline = program.leaves[0].weather, Deadline(time_limit)
    if _can_list(program):
        probabilities, capacities = weather.scenarios()
        costs = _costs_in_time(program, capacities, deadline)
        if len(costs) == len(probabilities):
            return Estimate(float(probabilities @ costs), 0.0, len(costs)), False
    sample = weather.sample(SAMPLE_SIZE, np.random.default_rng(seed))
    costs = _costs_in_time(program, sample, deadline)
    return Estimate.of(costs), True


def wait_and_see_bound(instance: Instance, accuracy: float, time_limit: float | None) -> float:
    """For a network: a proved lower limit, from each member's own linear relaxation."""
    program, deadline = program_of(instance, ignore_updates=True), Deadline(time_limit)
    chances, capacities = program.leaves[0].weather.scenarios()
    total = 0.0
    for member, chance in enumerate(chances):
        certain = Leaf((), (), 1.0, ScenarioList(np.ones(1), capacities[[member]], [((), 0)]))
        turn = deadline.within(deadline.remaining / (len(chances) - member))
        total += chance * max(CapacityDual(program.under([certain]), turn).maximise(accuracy), 0)
    return float(total)


def _can_list(program: Program) -> bool:
    count = program.leaves[0].weather.scenario_count
    return count <= SAMPLE_SIZE or (
        count * len(program.flights) <= _MOST_LISTED_FLIGHTS
        and count * len(program.periods) <= _MOST_LISTED_PERIODS
    )


def _costs_in_time(program: Program, capacities: Ints, deadline: Deadline) -> Floats:
    """The costs of the first rows: one batch, and as many more as time allows."""
    batches = []
    for start in range(0, len(capacities), _BATCH):
        batches.append(foresight_costs(program, capacities[start : start + _BATCH]))
        if deadline.passed:
            break
    return np.concatenate(batches)


SAMPLED_TIME_LIMIT = 60.0
"""The default for forecasts too large to enumerate, on which the gap may never close."""
NETWORK_GAP, NETWORK_TIME_LIMIT = 0.01, 300.0
"""The defaults for a network, on which it may never close either."""

RIVALS = ("as_scheduled", "ration_by_schedule", "collaborative", "mean_forecast")
"""The ways of planning that have no more to go on than the stochastic plan."""

_SOLVE_SHARE, _STEP_SHARE = 0.4, 0.6 / 7
"""Of the time limit: for the stochastic solve, and for each of the seven other steps."""
_ROUNDING = 1e-6
_RISK = (1 - CONFIDENCE) / 2


class Priced(NamedTuple):
    """An expected cost, and how far the truth may be from it."""

    cost: float
    margin: float | None = None
    """Given when the cost comes from a sample. It holds with the comparison's `confidence`."""
    lower: float | None = None
    """In a network, where better holding may exist: the least that the plan could cost."""


@dataclass(frozen=True)
class Comparison:
    """Five plans' expected costs, and the cost with perfect information."""

    stochastic: Priced
    as_scheduled: Priced
    ration_by_schedule: Priced
    collaborative: Priced = field(kw_only=True)
    mean_forecast: Priced
    wait_and_see: Priced
    gap: float
    """Between the stochastic plan and the best possible one."""
    confidence: float | None
    """Given when any figure comes from a sample."""
    network: bool = False
    """If so, `wait_and_see` is a proved lower limit, and `evpi` an upper one."""
    unfinished: tuple[str, ...] = ()
    """Those of `mean_forecast` and `stochastic` whose solve stopped short of its gap. If there are
    any, `vss` is only the difference between the plans at hand."""
    limited: bool = False
    """Whether the instance has limits. `wait_and_see` need not obey them, so is a lower limit."""
    broken_limits: Mapping[str, tuple[str, ...]] = field(default_factory=dict, hash=False)
    """For each rival that breaks a limit, which ones and by how much."""

    @property
    def strongest_rival(self) -> str:
        """The key of the cheapest plan other than the stochastic one that obeys the limits."""
        ranks = {
            key: (key in self.broken_limits, key in self.unfinished, getattr(self, key).cost)
            for key in RIVALS
        }
        return min(ranks, key=ranks.__getitem__)

    @property
    def vss(self) -> float:
        """The value of the stochastic solution."""
        return self.mean_forecast.cost - self.stochastic.cost

    @property
    def evpi(self) -> float:
        """The expected value of perfect information."""
        return self.stochastic.cost - self.wait_and_see.cost


def compare(
    instance: Instance,
    *,
    gap: float | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    fair: bool = False,
    progress: Callable[[str], None] = lambda step: None,
) -> Comparison:
    """Solve the instance, and price the plan and its rivals on the same forecast.

    Args:
        instance: The flights and the forecast.
        gap: Where the stochastic solve stops. The default depends on the instance.
        time_limit: The seconds for all the steps together.
        seed: For any samples of the weather.
        fair: Whether to limit each carrier's planned cost, as `solve` does with this option.
        progress: Called with each step's name, and with any warning.

    Returns:
        Each plan's expected cost, and the cost with perfect information.

    Raises:
        InputError: An option is wrong, or the instance is too large.
        SolverError: A solve failed, or its bounds crossed.
    """
    if fair:
        instance = with_fair_limits(instance, lambda warning: progress(f"warning: {warning}"))
    program = program_of(instance)
    enumerable = PlanEvaluator(program, Deadline()).enumerable
    if instance.is_network:
        gap = NETWORK_GAP if gap is None else gap
        time_limit = NETWORK_TIME_LIMIT if time_limit is None else time_limit
    if gap is None:
        # The rivals' costs will be known no more closely than a sample's.
        gap = Options().gap if enumerable else ACCURACY
    options = check_options({"gap": gap, "time_limit": time_limit, "seed": seed})
    if time_limit is None and not enumerable:
        time_limit = SAMPLED_TIME_LIMIT
        progress(f"The forecast is too large to enumerate, so the time limit is {time_limit:g} s")
    solve_limit, step_limit = (time_limit and time_limit * s for s in (_SOLVE_SHARE, _STEP_SHARE))
    deadline = Deadline(time_limit)

    progress("Solving for the stochastic plan")
    result = best_plan(instance, options.model_copy(update={"time_limit": solve_limit}))
    progress("Making and pricing the other plans")
    for_the_mean = best_plan(
        under_mean_forecast(instance),
        Options(gap=gap if instance.is_network else 0, time_limit=step_limit),
    )
    by_rule = {
        "as_scheduled": as_scheduled(instance),
        "ration_by_schedule": ration_by_schedule(instance),
        "collaborative": collaborative(instance),
    }
    plans = {key: as_plans(instance.flights, {(): made}) for key, made in by_rule.items()}
    plans["mean_forecast"] = for_the_mean.plans
    broken = {
        key: tuple(limits)
        for key, plan in plans.items()
        if (limits := broken_links(instance, as_decisions(instance, plan)))
    }
    price = partial(_price, instance, program, gap=gap, limit=step_limit, seed=seed)
    # A network's result already shows the best holding that is known for its plan.
    stochastic = Priced(result.upper_bound) if instance.is_network else price(result.plans)
    rivals = {key: price(plan) for key, plan in plans.items()}
    prices = [stochastic, *rivals.values()]
    # A solve that stopped short may trail a rival, whose plan is then the best one known.
    allowed = (priced for key, priced in rivals.items() if key not in broken)
    best = min((stochastic, *allowed), key=lambda priced: priced.cost)
    progress("Solving with perfect information")
    if instance.is_network:
        bound = wait_and_see_bound(instance, _tenth(gap), max(deadline.remaining, step_limit or 0))
        estimate, sampled = Estimate(bound, 0.0, program.scenario_count), False
    else:
        estimate, sampled = wait_and_see(instance, step_limit, seed)
    proved = max(
        0 if result.confidence else result.lower_bound or 0, 0 if sampled else estimate.mean
    )
    if best.margin is None and proved > best.cost * (1 + _ROUNDING) + _ROUNDING:
        raise SolverError(f"the bounds cross: {proved:.10g} is above a plan's {best.cost:.10g}")
    # What is left above a plan's cost is rounding, or a sample's error.
    foresight = Priced(min(estimate.mean, best.cost), estimate.margin(_RISK) if sampled else None)

    upper = best.cost + (best.margin or 0)
    lower = max(result.lower_bound or 0, foresight.cost - (foresight.margin or 0))
    unfinished = [] if _reached_gap(for_the_mean) else ["mean_forecast"]
    if not (_reached_gap(result) or relative_gap(lower, upper) <= gap):
        unfinished.append("stochastic")
    statistical = result.confidence or any(p.margin is not None for p in (*prices, foresight))
    return Comparison(
        stochastic=best,
        **rivals,
        wait_and_see=foresight,
        gap=relative_gap(min(lower, upper), upper),
        confidence=CONFIDENCE if statistical else None,
        network=instance.is_network,
        unfinished=tuple(unfinished),
        limited=bool(instance.limits),
        broken_limits=broken,
    )


def _reached_gap(result: Result) -> bool:
    return result.status in (Status.OPTIMAL, Status.GAP_REACHED)


def _tenth(gap: float) -> float:
    """The accuracy of a network's other figures. Prices take for ever to become exact."""
    return max(gap / 10, 1e-4)


def _price(
    instance: Instance,
    program: Program,
    plans: Sequence[Plan],
    gap: float,
    limit: float | None,
    seed: int,
) -> Priced:
    """Exactly, or else on a sample; in a network, by holds and diversions that fit."""
    evaluator = PlanEvaluator(program, Deadline(limit), available_cores())
    arrivals = evaluator.tender(as_decisions(instance, plans))
    if instance.is_network:
        price = evaluator.evaluate(arrivals, _tenth(gap))
        return Priced(price.upper, lower=min(price.lower, price.upper))
    if evaluator.enumerable and (price := evaluator.evaluate(arrivals, 0)).exact:
        return Priced(price.upper)
    estimate = estimate_cost(evaluator, arrivals, ACCURACY, seed)
    return Priced(estimate.mean, estimate.margin(_RISK))

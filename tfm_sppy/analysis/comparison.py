"""Compare the stochastic plan with its rivals, and with perfect information.

The rivals are flying as scheduled, two forms of Ration-by-Schedule, and the best plan for the mean
forecast. Every plan is evaluated under the same forecast. In the terms of Birge and Louveaux, the
stochastic plan costs RP, the plan for the mean forecast costs EEV, and the wait-and-see cost is WS.
The value of the stochastic solution is EEV - RP, and that of perfect information is RP - WS.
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
from tfm_sppy.methods.sampling.estimates import (
    ACCURACY,
    CONFIDENCE,
    TAIL_PROBABILITY,
    Estimate,
    estimate_cost,
)
from tfm_sppy.methods.subgradient.assignment import arcs_of, assign_each_scenario, empty_assignment
from tfm_sppy.problem.capacity import Reserved
from tfm_sppy.problem.flight import Decision
from tfm_sppy.problem.forecast import Ensemble, Member
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.links import broken_links
from tfm_sppy.problem.plan import Plan, as_decisions, as_plans
from tfm_sppy.problem.resources import periods_of_use
from tfm_sppy.problem.result import Result, Status, relative_gap
from tfm_sppy.problem.size_limits import MAX_WHOLE_NUMBER
from tfm_sppy.runtime.bounds import require_uncrossed
from tfm_sppy.runtime.deadline import Deadline
from tfm_sppy.runtime.options import Options, available_cores, check_options
from tfm_sppy.weather.chain import ScenarioList

RIVALS = ("as_scheduled", "ration_by_schedule", "collaborative", "mean_forecast")
"""The keys of the plans that are made with no more information than the stochastic plan has."""


@dataclass(frozen=True)
class ComparisonParams:
    """Settings of a comparison.

    Attributes:
        network_gap: The default gap for a network, where a much smaller one may never be reached.
        network_time_limit: The default time limit for a network, in seconds.
        sampled_time_limit: The default time limit for a forecast that is too large to enumerate,
            on which the gap may never close either.
        solve_share: The share of the time limit that the stochastic solve gets. A larger share
            narrows its gap, and leaves less time for the other steps.
        step_share: The share that each of the seven other steps gets. They are the solve for the
            mean forecast, the evaluations of the five plans, and the wait-and-see cost.
        sample_size: The scenarios in a sample for the wait-and-see cost. A larger sample takes
            longer and has a smaller margin. A forecast with no more scenarios is enumerated.
        max_flight_scenarios: A larger forecast is enumerated too if its scenarios times the
            flights are at most this, which takes about ten seconds of one core.
        max_period_scenarios: Its scenarios times the periods must also be at most this, which
            takes 240 MB.
        batch_size: The scenarios that are solved between two looks at the clock. A smaller batch
            keeps closer to the time limit.
    """

    network_gap: float = 0.01
    network_time_limit: float = 300.0
    sampled_time_limit: float = 60.0
    solve_share: float = 0.4
    step_share: float = 0.6 / 7
    sample_size: int = 10_000
    max_flight_scenarios: int = 10**8
    max_period_scenarios: int = 3 * 10**7
    batch_size: int = 1_000


PARAMS = ComparisonParams()


class ExpectedCost(NamedTuple):
    """An expected cost, and how far the true value may be from it.

    Attributes:
        cost: The expected cost.
        margin: Half the width of its confidence interval, if the cost comes from a sample. The
            interval holds with the comparison's `confidence`.
        lower: A lower bound on a rival's cost in a network, where there may be cheaper holds and
            diversions than those that were found.
    """

    cost: float
    margin: float | None = None
    lower: float | None = None


@dataclass(frozen=True)
class Comparison:
    """The expected costs of five plans, and the expected cost with perfect information.

    Each of the first six attributes has a `cost`. It also has a `margin`, which is half the width
    of a confidence interval, if that cost comes from a sample. In a network, each rival has a
    `lower` bound on its cost too.

    Attributes:
        stochastic: The cost of the best plan that was found for the whole forecast.
        as_scheduled: The cost of flying every flight as scheduled.
        ration_by_schedule: The cost of plain Ration-by-Schedule.
        collaborative: The cost of Ration-by-Schedule with the carriers' swaps and cancellations.
        mean_forecast: The cost of the plan that would be best if the mean forecast were certain.
        wait_and_see: The expected cost if the weather were known before any flight left.
        gap: The relative gap between the stochastic plan and a lower bound on every plan.
        confidence: The confidence level if any figure comes from a sample, and otherwise None.
        network: Whether the instance is a network. If so, `wait_and_see` is a proved lower bound,
            and `evpi` is an upper bound.
        unfinished: Those of "mean_forecast" and "stochastic" whose solve stopped short of its gap.
            If there are any, `vss` is only the difference between the plans that were found.
        limited: Whether the instance has limits. The wait-and-see plans need not obey them, so
            `wait_and_see` is then a lower bound.
        broken_limits: For each rival that breaks any limits, which ones and by how much.
    """

    stochastic: ExpectedCost
    as_scheduled: ExpectedCost
    ration_by_schedule: ExpectedCost
    collaborative: ExpectedCost = field(kw_only=True)
    mean_forecast: ExpectedCost
    wait_and_see: ExpectedCost
    gap: float
    confidence: float | None
    network: bool = False
    unfinished: tuple[str, ...] = ()
    limited: bool = False
    broken_limits: Mapping[str, tuple[str, ...]] = field(default_factory=dict, hash=False)

    @property
    def strongest_rival(self) -> str:
        """The key of the cheapest rival, preferring those that obey the limits and are finished."""

        def rank(key: str) -> tuple[bool, bool, float]:
            return key in self.broken_limits, key in self.unfinished, getattr(self, key).cost

        return min(RIVALS, key=rank)

    @property
    def vss(self) -> float:
        """The value of the stochastic solution, which is its saving on the mean forecast's plan."""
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
    """Solve an instance, and evaluate the plan and its rivals under the same forecast.

    Args:
        instance: The flights and the forecast.
        gap: The relative gap at which the stochastic solve stops. The default is 1% for a network
            or a forecast that is too large to enumerate, and otherwise that of `solve`.
        time_limit: The seconds for all the steps together. The default is 300 for a network, 60
            for a forecast that is too large to enumerate, and otherwise no limit.
        seed: The seed of any samples of the weather.
        fair: Whether to limit each carrier's planned cost, as `solve` does with this option.
        progress: A function that is called with each step's name, and with any warning.

    Returns:
        Each plan's expected cost, and the expected cost with perfect information.

    Raises:
        InputError: An option is wrong, or the instance is too large.
        SolverError: A solve failed, or a lower bound came out above a plan's cost.
    """
    if fair:
        instance = with_fair_limits(instance, lambda warning: progress(f"warning: {warning}"))
    program = program_of(instance)
    options = _options_with_defaults(program, gap, time_limit, seed, progress)
    gap, time_limit = options.gap, options.time_limit
    solve_limit = time_limit and time_limit * PARAMS.solve_share
    step_limit = time_limit and time_limit * PARAMS.step_share
    deadline = Deadline(time_limit)

    progress("Solving for the stochastic plan")
    result = _solve(instance, options.model_copy(update={"time_limit": solve_limit}))

    progress("Making and evaluating the other plans")
    mean_options = Options(gap=gap if instance.is_network else 0, time_limit=step_limit)
    mean_result = _solve(_expected_value_problem(instance), mean_options)
    rival_plans = {**_plans_by_rule(instance), "mean_forecast": mean_result.plans}
    broken_limits = {
        key: tuple(limits)
        for key, plans in rival_plans.items()
        if (limits := broken_links(instance, as_decisions(instance, plans)))
    }
    cost_of = partial(_expected_cost, instance, program, gap=gap, time_limit=step_limit, seed=seed)
    # A network's result already has the best holds and diversions that are known for its plan.
    stochastic = ExpectedCost(result.upper_bound) if instance.is_network else cost_of(result.plans)
    rivals = {key: cost_of(plans) for key, plans in rival_plans.items()}
    # A solve that stopped short may trail a rival, whose plan is then the best one known.
    feasible_rivals = (rival for key, rival in rivals.items() if key not in broken_limits)
    best = min((stochastic, *feasible_rivals), key=lambda candidate: candidate.cost)

    progress("Solving with perfect information")
    if instance.is_network:
        seconds = max(deadline.remaining, step_limit or 0)
        wait_and_see = _network_wait_and_see(instance, _network_accuracy(gap), seconds)
    else:
        wait_and_see = _sector_wait_and_see(instance, step_limit, seed)
    _check_bounds(result, wait_and_see, best)
    # Any excess over a plan's cost is now due to rounding or to a sample's error.
    wait_and_see = wait_and_see._replace(cost=min(wait_and_see.cost, best.cost))

    upper = best.cost + (best.margin or 0)
    lower = max(result.lower_bound or 0, wait_and_see.cost - (wait_and_see.margin or 0))
    unfinished = [] if _reached_gap(mean_result) else ["mean_forecast"]
    if not (_reached_gap(result) or relative_gap(lower, upper) <= gap):
        unfinished.append("stochastic")
    figures = (stochastic, *rivals.values(), wait_and_see)
    sampled = result.confidence or any(figure.margin is not None for figure in figures)
    return Comparison(
        stochastic=best,
        **rivals,
        wait_and_see=wait_and_see,
        gap=relative_gap(min(lower, upper), upper),
        confidence=CONFIDENCE if sampled else None,
        network=instance.is_network,
        unfinished=tuple(unfinished),
        limited=bool(instance.limits),
        broken_limits=broken_limits,
    )


def _options_with_defaults(
    program: Program,
    gap: float | None,
    time_limit: float | None,
    seed: int,
    progress: Callable[[str], None],
) -> Options:
    """Check the options, and fill in the gap and the time limit that suit the program."""
    enumerable = PlanEvaluator(program, Deadline()).enumerable
    if program.is_network:
        gap = PARAMS.network_gap if gap is None else gap
        time_limit = PARAMS.network_time_limit if time_limit is None else time_limit
    if gap is None:
        # The rivals' costs will be known no more closely than a sample allows.
        gap = Options().gap if enumerable else ACCURACY
    options = check_options({"gap": gap, "time_limit": time_limit, "seed": seed})
    if time_limit is None and not enumerable:
        time_limit = PARAMS.sampled_time_limit
        progress(f"The forecast is too large to enumerate, so the time limit is {time_limit:g} s")
        return options.model_copy(update={"time_limit": time_limit})
    return options


def _solve(instance: Instance, options: Options) -> Result:
    """Solve an instance by the fastest method that takes it."""
    return replan(instance, "wheel" if instance.is_network else "lshaped", options)


def _reached_gap(result: Result) -> bool:
    return result.status in (Status.OPTIMAL, Status.GAP_REACHED)


def _check_bounds(result: Result, wait_and_see: ExpectedCost, best: ExpectedCost) -> None:
    """Raise `SolverError` if a proved lower bound is above the proved cost of a plan."""
    from_solve = 0 if result.confidence else result.lower_bound or 0
    from_foresight = wait_and_see.cost if wait_and_see.margin is None else 0
    if best.margin is None:
        require_uncrossed(max(from_solve, from_foresight), best.cost)


def _plans_by_rule(instance: Instance) -> dict[str, tuple[Plan, ...]]:
    """Return the plans of the rivals that follow a rule, and so need no solve."""
    rules: dict[str, Callable[[Instance], Sequence[Decision]]] = {
        "as_scheduled": as_scheduled,
        "ration_by_schedule": ration_by_schedule,
        "collaborative": collaborative,
    }
    return {key: as_plans(instance.flights, {(): rule(instance)}) for key, rule in rules.items()}


def _expected_value_problem(instance: Instance) -> Instance:
    """Return the instance with one scenario, whose capacities are the expected slots."""
    slots = expected_slots_by_resource(instance)

    def capacities(resource: str, periods: range) -> tuple[int, ...]:
        # Rounding may add a slot to a capacity that stands for "unlimited".
        return tuple(min(slots[resource][period], MAX_WHOLE_NUMBER) for period in periods)

    capacity: tuple[int, ...] | dict[str, tuple[int, ...]]
    constant = instance.capacity or {}
    if instance.is_network:
        # Constant resources stay constant: they may be used for longer than a forecast can be.
        uncertain = [name for name in instance.resources if name not in constant]
        periods = periods_of_use(instance.flights, uncertain)
        capacity = {name: capacities(name, periods) for name in uncertain}
    else:
        periods = instance.periods
        capacity = capacities(SECTOR, periods)
    member = Member(probability=1.0, capacity=capacity)
    # The expected slots are already net of what is reserved.
    reserved = instance.reserved.counts() if instance.reserved else {}
    still_reserved = {slot: count for slot, count in reserved.items() if slot[0] in constant}
    changes = {
        "forecast": Ensemble(first_period=periods.start, members=(member,)),
        "reserved": Reserved.from_counts(still_reserved),
        # Only the plan in force is sure to keep the rotations of a revised instance.
        "revision": instance.revision if instance.rotations else None,
    }
    return instance.model_copy(update=changes)


def _expected_cost(
    instance: Instance,
    program: Program,
    plans: Sequence[Plan],
    gap: float,
    time_limit: float | None,
    seed: int,
) -> ExpectedCost:
    """Evaluate a sector's plan exactly or else on a sample, and a network's between bounds."""
    evaluator = PlanEvaluator(program, Deadline(time_limit), available_cores())
    tender = evaluator.tender(as_decisions(instance, plans))
    if instance.is_network:
        cost = evaluator.evaluate(tender, _network_accuracy(gap))
        return ExpectedCost(cost.upper, lower=min(cost.lower, cost.upper))
    if evaluator.enumerable and (cost := evaluator.evaluate(tender, 0)).exact:
        return ExpectedCost(cost.upper)
    estimate = estimate_cost(evaluator, tender, ACCURACY, seed)
    return ExpectedCost(estimate.mean, estimate.margin(TAIL_PROBABILITY))


def _network_accuracy(gap: float) -> float:
    """Return a tenth of the gap, but never zero, since the capacity dual converges slowly."""
    return max(gap / 10, 1e-4)


def _network_wait_and_see(instance: Instance, accuracy: float, time_limit: float) -> ExpectedCost:
    """Bound the wait-and-see cost from below, by the linear relaxation of each scenario alone."""
    program = program_of(instance, ignore_updates=True)
    deadline = Deadline(time_limit)
    probabilities, capacities = program.leaves[0].weather.scenarios()
    total = 0.0
    for scenario, probability in enumerate(probabilities):
        certain = Leaf((), (), 1.0, ScenarioList(np.ones(1), capacities[[scenario]], [((), 0)]))
        scenario_deadline = deadline.within(deadline.remaining / (len(probabilities) - scenario))
        dual = CapacityDual(program.under([certain]), scenario_deadline)
        total += probability * max(dual.maximise(accuracy), 0)
    return ExpectedCost(float(total))


def _sector_wait_and_see(instance: Instance, time_limit: float | None, seed: int) -> ExpectedCost:
    """Return the wait-and-see cost, exactly if size and time allow, and else from a sample."""
    # Updates tell nothing to a planner who already knows the weather.
    program = program_of(instance, ignore_updates=True)
    weather = program.leaves[0].weather
    deadline = Deadline(time_limit)
    if _can_enumerate(program):
        probabilities, capacities = weather.scenarios()
        costs = _foresight_costs_until(deadline, program, capacities)
        if len(costs) == len(probabilities):
            return ExpectedCost(float(probabilities @ costs))
    sample = weather.sample(PARAMS.sample_size, np.random.default_rng(seed))
    estimate = Estimate.of(_foresight_costs_until(deadline, program, sample))
    return ExpectedCost(estimate.mean, estimate.margin(TAIL_PROBABILITY))


def _can_enumerate(program: Program) -> bool:
    scenarios = program.leaves[0].weather.scenario_count
    return scenarios <= PARAMS.sample_size or (
        scenarios * len(program.flights) <= PARAMS.max_flight_scenarios
        and scenarios * len(program.periods) <= PARAMS.max_period_scenarios
    )


def _foresight_costs_until(deadline: Deadline, program: Program, capacities: Ints) -> Floats:
    """Return the costs of the first scenarios: one batch, and as many more as time allows."""
    batches = []
    for start in range(0, len(capacities), PARAMS.batch_size):
        batches.append(foresight_costs(program, capacities[start : start + PARAMS.batch_size]))
        if deadline.passed:
            break
    return np.concatenate(batches)


def foresight_costs(program: Program, capacities: Ints, threads: int | None = None) -> Floats:
    """Solve each scenario of a sector as if its weather were known before any flight left.

    Each solve starts from the solution of the one before, so similar neighbours are quickest.

    Args:
        program: The program of a single sector.
        capacities: A row for each scenario, with a column for each of `program.periods`.
        threads: How many threads share the rows. By default there is one for each core.

    Returns:
        The least total cost in each scenario.

    Raises:
        ValueError: The capacities have the wrong shape, or one is negative.
    """
    rows = np.ascontiguousarray(capacities, np.int64)
    if rows.ndim != 2 or rows.shape[1] != len(program.periods) or (rows < 0).any():
        raise ValueError(f"each row needs {len(program.periods)} capacities, none negative")
    arcs = arcs_of(program.sector.graph, program.first_stage.pool_of, program.first_stage.group_of)
    costs = np.empty(len(rows))
    halt = np.zeros(1, np.int64)
    threads = threads or available_cores()

    def fill(some_rows: Ints, their_costs: Floats) -> None:
        state = empty_assignment(arcs, program.first_stage.costs)
        assign_each_scenario(arcs, state, some_rows, halt, their_costs)

    with ThreadPoolExecutor(threads) as pool:
        try:
            list(pool.map(fill, np.array_split(rows, threads), np.array_split(costs, threads)))
        finally:
            halt[0] = 1  # Otherwise the pool would wait for every row after Ctrl-C.
    return costs

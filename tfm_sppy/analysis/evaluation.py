"""A plan's expected cost under a forecast, by action, by flight and by scenario."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from tfm_sppy.analysis.first_come import first_come_cost
from tfm_sppy.arrays import Floats
from tfm_sppy.formulation.plan_cost import EXACT, PlanEvaluator
from tfm_sppy.formulation.program import Program, without_choices
from tfm_sppy.methods.sampling.estimates import CONFIDENCE, estimate_cost, largest_batch, on_sample
from tfm_sppy.problem.forecast import forecast_leaves
from tfm_sppy.problem.holds import MemberCost, expected_cost, member_costs
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.links import require_links_kept
from tfm_sppy.problem.plan import BranchPath, Decisions, Plan, as_decisions
from tfm_sppy.problem.result import Result
from tfm_sppy.problem.revision import carried_over
from tfm_sppy.recourse.network.sweeps import load_price_kernel
from tfm_sppy.recourse.sector.expectation import load_kernels
from tfm_sppy.recourse.sector.groups import Group
from tfm_sppy.runtime.deadline import Deadline
from tfm_sppy.runtime.options import available_cores, check_options

_SAMPLE_SIZE = 10_000
_NODES_OF_A_SAMPLE = 500_000
"""A longer walk would be slower than sampling."""
_MOST_LISTED = 2**20
"""Scenarios times periods, for a distribution of costs."""


@dataclass(frozen=True)
class Risk:
    """A flight's chances at the sector. Flights that it cannot tell apart share them equally."""

    holding: float = 0.0
    diversion: float = 0.0


@dataclass(frozen=True)
class Evaluation:
    """A plan's expected cost. The limits equal it, unless the forecast is too large for that."""

    expected_cost: float
    lower_limit: float
    upper_limit: float
    confidence: float | None
    """Given when the limits are statistical."""
    cost_by_action: dict[str, float]
    """`ground_delay`, `speed_change`, `cancellation`, any `reroute`, `holding` and `diversion`."""
    risks: dict[BranchPath, dict[str, Risk]]
    """For each leaf that can come true, by flight id."""
    first_come_cost: float | None = None
    """The exact expected cost if holding is first come, first served. For a single sector."""
    members: Sequence[MemberCost] = field(default=(), repr=False)
    """In a network: the holds and diversions with which the plan costs `expected_cost`."""

    @property
    def exact(self) -> bool:
        return self.upper_limit - self.lower_limit <= EXACT * self.upper_limit


def evaluate(
    instance: Instance,
    plans: Result | Sequence[Plan],
    *,
    gap: float = 0.01,
    time_limit: float | None = None,
    seed: int = 0,
    proved: bool = False,
) -> Evaluation:
    """Price plans under the instance's forecast, which need not be the one they were made for.

    The keywords matter only for a network, or a forecast too large to enumerate. A revised
    instance also takes the result that it was revised from, and prices what is left of it.

    Raises:
        InputError: The plans do not fit the flights, or break a rotation or a limit.
    """
    check_options({"gap": gap, "time_limit": time_limit, "seed": seed})
    if isinstance(plans, Result):
        plans = carried_over(instance, plans)
    evaluator, decisions = _prepare(instance, plans, time_limit)
    arrivals = evaluator.tender(decisions)
    if instance.is_network:
        price = evaluator.evaluate(arrivals, gap / 10)
        found = evaluator.upper_bound(decisions, price).recourse
        rivals = (found, plans.recourse if isinstance(plans, Result) else None)
        costed = (member_costs(instance, decisions, own) for own in rivals if own is not None)
        best = min(filter(None, costed), key=expected_cost)
        return _of_network(instance, decisions, best, price.lower)
    price = _walker(evaluator, proved).evaluate(arrivals, gap, amounts=True)
    cost, lower, upper, confidence = price.upper, price.lower, price.upper, None
    if price.slack > gap * price.upper and not (price.exact or proved):
        estimate, risk = estimate_cost(evaluator, arrivals, gap, seed), (1 - CONFIDENCE) / 2
        if 2 * estimate.margin(risk) < price.slack:
            cost, confidence = estimate.mean, CONFIDENCE
            lower, upper = cost - estimate.margin(risk), cost + estimate.margin(risk)
            size = min(_SAMPLE_SIZE, largest_batch(evaluator.program))
            sample = on_sample(evaluator.program, arrivals.counts, size, [seed])
            price = PlanEvaluator(sample, Deadline()).estimate(arrivals, 0, amounts=True)
    program = evaluator.program
    amounts = np.array([expectation.amounts for expectation in price.expectations])
    by_action = _planned_costs(instance, decisions)
    by_action |= _airborne_costs(program, amounts, max(cost - arrivals.planned_cost, 0))
    risks = {
        leaf.branch: _risks(program, decisions, leaf.branch, amounts[e], arrivals.counts[e])
        for e, leaf in enumerate(program.leaves)
    }
    first_come = sum(
        leaf.probability
        * first_come_cost(program.flights, decisions[leaf.branch], leaf.weather, program.periods)
        for leaf in program.leaves
    )
    return Evaluation(cost, lower, upper, confidence, by_action, risks, first_come)


def evaluate_solved(
    instance: Instance, result: Result, time_limit: float | None = None, seed: int = 0
) -> Evaluation:
    """For the instance that was solved. A network's result already shows what its plan costs."""
    if result.recourse is not None:
        decisions = as_decisions(instance, result.plans)
        if members := member_costs(instance, decisions, result.recourse):
            return _of_network(instance, decisions, members, result.lower_bound or 0.0)
    return evaluate(instance, result, time_limit=time_limit, seed=seed)


def _of_network(
    instance: Instance, decisions: Decisions, members: list[MemberCost], lower: float
) -> Evaluation:
    by_action = _planned_costs(instance, decisions)
    by_action["holding"] = sum(member.probability * member.holding for member in members)
    by_action["diversion"] = sum(member.probability * member.diversion for member in members)
    holding: defaultdict[tuple[BranchPath, str], float] = defaultdict(float)
    diversion = holding.copy()
    for own, chance, *_ in members:
        for chances, names in ((holding, own.holds), (diversion, own.diverted)):
            for name in names:
                chances[own.branch, name] += chance
    risks = {
        branch: {
            flight.id: Risk(holding[branch, flight.id], diversion[branch, flight.id])
            for flight in instance.flights
        }
        for branch in {member.recourse.branch for member in members}
    }
    cost = expected_cost(members)
    return Evaluation(cost, min(lower, cost), cost, None, by_action, risks, members=members)


def cost_distribution(
    instance: Instance, plans: Result | Sequence[Plan], seed: int = 0
) -> tuple[Floats, Floats, bool]:
    """Scenarios' probabilities and total costs, and whether they are a sample."""
    if instance.is_network:
        own = (
            evaluate_solved(instance, plans)
            if isinstance(plans, Result)
            else evaluate(instance, plans)
        )
        probability, total = np.array([(m.probability, m.total) for m in own.members]).T
        return probability, total, False
    evaluator, decisions = _prepare(instance, plans, None)
    program, rng = evaluator.program, np.random.default_rng(seed)
    scenarios = program.scenario_count
    sampled = scenarios > _SAMPLE_SIZE and scenarios * len(program.periods) > _MOST_LISTED
    counts = evaluator.tender(decisions).counts
    probabilities, costs = [], []
    for e, leaf in enumerate(program.leaves):
        size = max(round(_SAMPLE_SIZE * leaf.probability), 100)
        chances, capacities = (
            leaf.weather.sampled(size, rng) if sampled else leaf.weather
        ).scenarios()
        planned = sum(map(lambda f, d: f.cost(d), program.flights, decisions[leaf.branch]))
        probabilities.append(leaf.probability * chances)
        costs.append(planned + evaluator.recourses[e].scenario_costs(counts[e], capacities))
    return np.concatenate(probabilities), np.concatenate(costs), sampled


def _prepare(
    instance: Instance, plans: Result | Sequence[Plan], time_limit: float | None
) -> tuple[PlanEvaluator, Decisions]:
    decisions = as_decisions(
        instance, carried_over(instance, plans).plans if isinstance(plans, Result) else plans
    )
    require_links_kept(instance, decisions)
    (load_price_kernel if instance.is_network else load_kernels)()
    program = without_choices(instance)
    return PlanEvaluator(program, Deadline(time_limit), available_cores()), decisions


def _walker(evaluator: PlanEvaluator, proved: bool) -> PlanEvaluator:
    """Walks to the end where it can. Otherwise it leaves half of the time for sampling."""
    if evaluator.enumerable:
        return PlanEvaluator(evaluator.program, Deadline(), evaluator.threads)
    if proved:
        return evaluator
    deadline = Deadline(evaluator.deadline.remaining / 2)
    return PlanEvaluator(evaluator.program, deadline, evaluator.threads, _NODES_OF_A_SAMPLE)


def _planned_costs(instance: Instance, decisions: Decisions) -> dict[str, float]:
    costs = {"ground_delay": 0.0, "speed_change": 0.0, "cancellation": 0.0, "reroute": 0.0}
    for leaf in forecast_leaves(instance.forecast):
        for flight, trip in zip(instance.flights, decisions[leaf.branch], strict=True):
            if trip:
                costs["ground_delay"] += leaf.probability * flight.ground_cost(trip)
                costs["speed_change"] += leaf.probability * flight.speed_cost(trip)
                costs["reroute"] += leaf.probability * flight.route_cost(trip)
            else:
                costs["cancellation"] += leaf.probability * flight.cost(None)
    if not instance.is_network:
        del costs["reroute"]
    return costs


def _airborne_costs(program: Program, amounts: Floats, total: float) -> dict[str, float]:
    """Split the total as the flows do. They add up to it only when they are exact."""
    graph = program.sector.graph
    paid = program.probabilities @ amounts * graph.cost
    diverted = paid[graph.slot == len(program.periods)].sum()
    share = float(diverted / paid.sum()) if paid.sum() > 0 else 0.0
    return {"holding": max(total * (1 - share), 0.0), "diversion": total * share}


def _risks(
    program: Program, decisions: Decisions, branch: BranchPath, amounts: Floats, counts: Floats
) -> dict[str, Risk]:
    groups = program.sector
    graph = groups.graph
    diverts = graph.slot == len(program.periods)
    holds = (graph.slot > groups.slot[graph.group]) & ~diverts
    chances = [
        (np.bincount(graph.group, amounts * kind, len(groups)) / np.maximum(counts, 1)).clip(0, 1)
        for kind in (holds, diverts)
    ]
    risks = {}
    for flight, trip in zip(program.flights, decisions[branch], strict=True):
        group = groups.index[Group.of(flight, trip.arrival)] if trip else None
        risks[flight.id] = Risk() if group is None else Risk(*(float(c[group]) for c in chances))
    return risks

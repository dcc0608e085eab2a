"""Evaluate a given plan: its expected cost, and how that divides by action, flight and scenario.

In a sector the cost is exact if the forecast can be enumerated. Otherwise it lies between proved
bounds, or in a confidence interval if a sample gives a narrower one. In a network it is the cost of
holds and diversions that fit the capacities, so it is an upper bound on the plan's least cost.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from tfm_sppy.analysis.first_come import first_come_cost
from tfm_sppy.arrays import Floats
from tfm_sppy.formulation.plan_cost import EXACT, PlanEvaluator
from tfm_sppy.formulation.program import Program, without_choices
from tfm_sppy.methods.sampling.estimates import (
    CONFIDENCE,
    TAIL_PROBABILITY,
    estimate_cost,
    largest_batch,
    sampled_program,
)
from tfm_sppy.problem.flight import Decision, Flight
from tfm_sppy.problem.forecast import forecast_leaves
from tfm_sppy.problem.holds import MemberCost, expected_cost, member_costs
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.links import require_links_kept
from tfm_sppy.problem.plan import BranchPath, Decisions, Plan, as_decisions
from tfm_sppy.problem.result import Result, ScenarioRecourse
from tfm_sppy.problem.revision import carried_over
from tfm_sppy.recourse.network.sweeps import load_network_kernels
from tfm_sppy.recourse.sector.expectation import load_sector_kernels
from tfm_sppy.recourse.sector.groups import Group
from tfm_sppy.runtime.deadline import Deadline
from tfm_sppy.runtime.options import available_cores, check_options

_NODES_OF_A_SAMPLE = 500_000
"""An enumeration that visits more nodes than this is slower than sampling."""


@dataclass(frozen=True)
class EvaluationParams:
    """Settings of the samples that stand in for a large forecast.

    Attributes:
        sample_size: The scenarios in a sample that divides a cost by action and by flight, or
            gives its distribution. A larger sample takes longer and is more accurate.
        min_leaf_sample: The fewest scenarios that a distribution draws at a leaf of the forecast.
            More show the tail of an unlikely leaf better.
        max_period_scenarios: A distribution lists every scenario, even if there are more than a
            sample has, as long as the scenarios times the periods are at most this. A larger
            value makes more distributions exact, and takes more memory.
    """

    sample_size: int = 10_000
    min_leaf_sample: int = 100
    max_period_scenarios: int = 2**20


PARAMS = EvaluationParams()


@dataclass(frozen=True)
class Risk:
    """The probabilities that a flight holds and that it diverts.

    In a sector, flights that the recourse cannot tell apart share these equally.
    """

    holding: float = 0.0
    diversion: float = 0.0


@dataclass(frozen=True)
class Evaluation:
    """A plan's expected cost, with bounds on it and its parts.

    Attributes:
        expected_cost: The expected cost. It is a sample's mean if there is a `confidence`, and
            otherwise it equals `upper_limit`.
        lower_limit: A lower bound on the true expected cost.
        upper_limit: An upper bound on it. For a sector the two bounds are equal, unless the
            forecast is too large to enumerate.
        confidence: The confidence level if the bounds are statistical, and otherwise None.
        cost_by_action: The expected costs of "ground_delay", "speed_change", "cancellation",
            "holding" and "diversion", and in a network that of "reroute".
        risks: Each flight's probabilities of `holding` and of `diversion`, by branch of the
            forecast and then by the flight's id. Branches that cannot come true are left out.
        first_come_cost: For a sector, the exact expected cost if the flights that hold are served
            first come, first served. For a network it is None.
        members: For a network, each member of the forecast with the holds and diversions at which
            the plan costs `expected_cost`.
    """

    expected_cost: float
    lower_limit: float
    upper_limit: float
    confidence: float | None
    cost_by_action: dict[str, float]
    risks: dict[BranchPath, dict[str, Risk]]
    first_come_cost: float | None = None
    members: Sequence[MemberCost] = field(default=(), repr=False)

    @property
    def exact(self) -> bool:
        """Whether the two bounds differ only by rounding."""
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
    """Find the expected cost of a plan under an instance's forecast.

    The keyword arguments matter only for a network, or a forecast that is too large to enumerate.

    Args:
        instance: The flights and the forecast, which need not be the one that the plan was made
            for.
        plans: A result, or its plans. A revised instance also takes the result that it was revised
            from, and what is left of that plan is then evaluated.
        gap: The relative distance between the bounds on the cost that is aimed at.
        time_limit: The seconds after which the bounds are no longer narrowed.
        seed: The seed of any samples of the weather.
        proved: Whether to give proved bounds even if a sample would give closer ones.

    Returns:
        The expected cost with bounds on it, its parts, and each flight's risks.

    Raises:
        InputError: An option is wrong, or the plans do not fit the flights, or they break a
            rotation or a limit.
    """
    check_options({"gap": gap, "time_limit": time_limit, "seed": seed})
    evaluator, decisions = _prepare(instance, plans, time_limit)
    if instance.is_network:
        known = carried_over(instance, plans).recourse if isinstance(plans, Result) else None
        return _evaluate_network(instance, evaluator, decisions, known, gap)
    return _evaluate_sector(instance, evaluator, decisions, gap, seed, proved)


def evaluate_solved(
    instance: Instance, result: Result, time_limit: float | None = None, seed: int = 0
) -> Evaluation:
    """Evaluate a result of this very instance, reusing a network's holds and diversions."""
    if result.recourse is not None:
        decisions = as_decisions(instance, result.plans)
        if members := member_costs(instance, decisions, result.recourse):
            return _network_evaluation(instance, decisions, members, result.lower_bound or 0.0)
    return evaluate(instance, result, time_limit=time_limit, seed=seed)


def cost_distribution(
    instance: Instance,
    plans: Result | Sequence[Plan],
    seed: int = 0,
    members: Sequence[MemberCost] = (),
) -> tuple[Floats, Floats, bool]:
    """Find what a plan costs in each scenario, or in a sample if there are too many.

    Args:
        instance: The flights and the forecast.
        plans: A result, or its plans.
        seed: The seed of any sample.
        members: What the plan costs in each member of a network, if that is known already.

    Returns:
        The scenarios' probabilities, their total costs, and whether they are a sample.
    """
    if instance.is_network:
        if isinstance(plans, Result):
            members = members or evaluate_solved(instance, plans).members
        else:
            members = members or evaluate(instance, plans).members
        weights, totals = np.array([(member.probability, member.total) for member in members]).T
        return weights, totals, False
    evaluator, decisions = _prepare(instance, plans, None)
    program = evaluator.program
    sampled = (
        program.scenario_count > PARAMS.sample_size
        and program.scenario_count * len(program.periods) > PARAMS.max_period_scenarios
    )
    rng = np.random.default_rng(seed)
    counts = evaluator.tender(decisions).counts
    probabilities, costs = [], []
    for leaf, recourse, leaf_counts in zip(
        program.leaves, evaluator.recourses, counts, strict=True
    ):
        size = max(round(PARAMS.sample_size * leaf.probability), PARAMS.min_leaf_sample)
        weather = leaf.weather.sampled(size, rng) if sampled else leaf.weather
        conditional, capacities = weather.scenarios()
        planned_cost = sum(map(Flight.cost, program.flights, decisions[leaf.branch]))
        probabilities.append(leaf.probability * conditional)
        costs.append(planned_cost + recourse.scenario_costs(leaf_counts, capacities))
    return np.concatenate(probabilities), np.concatenate(costs), sampled


def _prepare(
    instance: Instance, plans: Result | Sequence[Plan], time_limit: float | None
) -> tuple[PlanEvaluator, Decisions]:
    """Check the plans, and return their decisions with an evaluator whose clock has just begun."""
    if isinstance(plans, Result):
        plans = carried_over(instance, plans).plans
    decisions = as_decisions(instance, plans)
    require_links_kept(instance, decisions)
    if instance.is_network:
        load_network_kernels()
    else:
        load_sector_kernels()
    program = without_choices(instance)
    return PlanEvaluator(program, Deadline(time_limit), available_cores()), decisions


def _planned_costs(instance: Instance, decisions: Decisions) -> dict[str, float]:
    """Return the expected cost of each kind of first-stage action."""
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


def _evaluate_sector(
    instance: Instance,
    evaluator: PlanEvaluator,
    decisions: Decisions,
    gap: float,
    seed: int,
    proved: bool,
) -> Evaluation:
    """Enumerate the weather, and turn to a sample if that leaves the bounds too far apart."""
    program = evaluator.program
    tender = evaluator.tender(decisions)
    plan_cost = _for_enumeration(evaluator, proved).evaluate(tender, gap, amounts=True)
    lower, upper = plan_cost.lower, plan_cost.upper
    cost, confidence = upper, None
    if plan_cost.slack > gap * upper and not (plan_cost.exact or proved):
        estimate = estimate_cost(evaluator, tender, gap, seed)
        margin = estimate.margin(TAIL_PROBABILITY)
        if 2 * margin < plan_cost.slack:
            cost, confidence = estimate.mean, CONFIDENCE
            lower, upper = cost - margin, cost + margin
            # The estimate is only a total, so one more sample gives the flows that divide it.
            size = min(PARAMS.sample_size, largest_batch(program))
            sample = sampled_program(program, tender.counts, size, [seed])
            plan_cost = PlanEvaluator(sample, Deadline()).estimate(tender, 0, amounts=True)
    flows = np.array([expectation.amounts for expectation in plan_cost.expectations])
    by_action = _planned_costs(instance, decisions)
    by_action |= _recourse_costs(program, flows, max(cost - tender.planned_cost, 0))
    risks = {
        leaf.branch: _sector_risks(program, decisions[leaf.branch], leaf_flows, leaf_counts)
        for leaf, leaf_flows, leaf_counts in zip(program.leaves, flows, tender.counts, strict=True)
    }
    first_come = sum(
        leaf.probability
        * first_come_cost(program.flights, decisions[leaf.branch], leaf.weather, program.periods)
        for leaf in program.leaves
    )
    return Evaluation(cost, lower, upper, confidence, by_action, risks, first_come)


def _for_enumeration(evaluator: PlanEvaluator, proved: bool) -> PlanEvaluator:
    """Return an evaluator that finishes if it can, and else leaves any sample half of the time."""
    if evaluator.enumerable:
        return PlanEvaluator(evaluator.program, Deadline(), evaluator.threads)
    if proved:
        return evaluator
    deadline = Deadline(evaluator.deadline.remaining / 2)
    return PlanEvaluator(evaluator.program, deadline, evaluator.threads, _NODES_OF_A_SAMPLE)


def _recourse_costs(program: Program, flows: Floats, total: float) -> dict[str, float]:
    """Divide the expected recourse cost between holding and diverting, by the flows on the arcs."""
    # The flows' costs add up to `total` only if they are exact, so they give just the proportions.
    graph = program.sector.graph
    arc_costs = program.probabilities @ flows * graph.cost
    diversion_cost = arc_costs[graph.slot == len(program.periods)].sum()
    diversion_share = float(diversion_cost / arc_costs.sum()) if arc_costs.sum() > 0 else 0.0
    return {
        "holding": max(total * (1 - diversion_share), 0.0),
        "diversion": total * diversion_share,
    }


def _sector_risks(
    program: Program, plan: Sequence[Decision], flows: Floats, counts: Floats
) -> dict[str, Risk]:
    """Share each group's expected holds and diversions at one leaf equally among its flights."""
    groups = program.sector
    graph = groups.graph
    diverts = graph.slot == len(program.periods)
    holds = (graph.slot > groups.slot[graph.group]) & ~diverts
    holding, diversion = (
        (np.bincount(graph.group, flows * arcs, len(groups)) / np.maximum(counts, 1)).clip(0, 1)
        for arcs in (holds, diverts)
    )
    risks = {}
    for flight, trip in zip(program.flights, plan, strict=True):
        if trip:
            group = groups.index[Group.of(flight, trip.arrival)]
            risks[flight.id] = Risk(float(holding[group]), float(diversion[group]))
        else:
            risks[flight.id] = Risk()
    return risks


def _evaluate_network(
    instance: Instance,
    evaluator: PlanEvaluator,
    decisions: Decisions,
    known_recourse: tuple[ScenarioRecourse, ...] | None,
    gap: float,
) -> Evaluation:
    """Find holds and diversions for a plan, but keep known ones that still fit and cost less."""
    plan_cost = evaluator.evaluate(evaluator.tender(decisions), gap / 10)
    new_recourse = evaluator.upper_bound(decisions, plan_cost).recourse
    candidates = (
        member_costs(instance, decisions, recourse)
        for recourse in (new_recourse, known_recourse)
        if recourse is not None
    )
    cheapest = min(filter(None, candidates), key=expected_cost)
    return _network_evaluation(instance, decisions, cheapest, plan_cost.lower)


def _network_evaluation(
    instance: Instance, decisions: Decisions, members: list[MemberCost], lower: float
) -> Evaluation:
    """Sum up the holds and diversions of a network's members."""
    by_action = _planned_costs(instance, decisions)
    by_action["holding"] = sum(member.probability * member.holding for member in members)
    by_action["diversion"] = sum(member.probability * member.diversion for member in members)
    holding: defaultdict[tuple[BranchPath, str], float] = defaultdict(float)
    diversion: defaultdict[tuple[BranchPath, str], float] = defaultdict(float)
    for recourse, probability_in_branch, *_ in members:
        for flight_id in recourse.holds:
            holding[recourse.branch, flight_id] += probability_in_branch
        for flight_id in recourse.diverted:
            diversion[recourse.branch, flight_id] += probability_in_branch
    risks = {
        branch: {
            flight.id: Risk(holding[branch, flight.id], diversion[branch, flight.id])
            for flight in instance.flights
        }
        for branch in {member.recourse.branch for member in members}
    }
    cost = expected_cost(members)
    return Evaluation(cost, min(lower, cost), cost, None, by_action, risks, members=members)

"""A plan's expected cost: exactly where the forecast allows, and between proved bounds otherwise.

    cost = planned cost + sum over the leaves of probability * expected recourse cost(counts)

The planned cost is that of the plan's own choices, and the counts are its flights in each group.
Each leaf has a recourse engine, which bounds the expected cost of holding and diverting.

A sector's engine enumerates the weather depth first, one busy period at a time. A busy period is a
run of periods that are linked by flights that hold. The engine cuts short the improbable ones, as
far as a tolerance allows, so a smaller tolerance gives closer bounds and visits more nodes.
`PlanEvaluator.evaluate` lowers the tolerance until the bounds are close enough.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats
from tfm_sppy.formulation.program import Program
from tfm_sppy.problem.plan import Decisions
from tfm_sppy.problem.result import ScenarioRecourse
from tfm_sppy.recourse.engine import Expectation, Recourse
from tfm_sppy.recourse.network.expectation import ROUGH, NetworkRecourse
from tfm_sppy.recourse.network.groups import NetworkGroups
from tfm_sppy.recourse.sector.expectation import SectorRecourse
from tfm_sppy.runtime.bounds import Bounds
from tfm_sppy.runtime.deadline import Deadline
from tfm_sppy.runtime.workers import WorkerPool
from tfm_sppy.weather.chain import ScenarioList

EXACT = 1e-9
"""Bounds whose relative distance is at most this differ only by rounding."""


@dataclass(frozen=True)
class PlanCostParams:
    """Settings for evaluating a plan in a single sector.

    Attributes:
        enumerable_scenarios: With at most this many scenarios at each leaf, a forecast is
            enumerable, and plans get their exact cost however long that takes.
        large_scenarios: With more scenarios than this at some leaf, a forecast is large, and is
            sampled first. A larger value gives proved bounds more often, but later.
        large_members: A forecast is also large if some leaf has more members than this.
        coarse_probability: The first enumeration may cut one flight's holding short on paths that
            are rarer than this. A larger value is quicker and gives wider bounds.
        refinement: Each finer enumeration divides the tolerance by this. At 8, it visits about
            four times as many nodes as the one before.
        max_nodes: No finer enumeration follows one of this size, unless the forecast is enumerable.
            A larger value allows closer proofs, which take longer.
        useful_accuracy: Bounds within this share of the cost are worth enumerating for, even where
            closer ones were asked for and are out of reach.
    """

    enumerable_scenarios: int = 2**23
    large_scenarios: int = 2**17
    large_members: int = 4096
    coarse_probability: float = 1e-3
    refinement: int = 8
    max_nodes: int = 20_000_000
    useful_accuracy: float = 0.1


PARAMS = PlanCostParams()


class Tender(NamedTuple):
    """A plan, reduced to what its cost depends on.

    Attributes:
        planned_cost: The expected cost of ground delay, speed changes, reroutes and cancellations.
        counts: For each leaf, the number of flights in each group. This is the tender T x of Birge
            and Louveaux.
        prices: For each leaf, the capacity prices at which the plan was made, if there are any. A
            network's engine starts from them.
    """

    planned_cost: float
    counts: Floats
    prices: Sequence[Floats] | None = None


class PlanCost(NamedTuple):
    """Proved bounds on a plan's expected cost.

    Attributes:
        lower: The plan costs at least this.
        upper: The plan costs at most this.
        expectations: The answer of each leaf's recourse engine.
    """

    lower: float
    upper: float
    expectations: list[Expectation]

    @property
    def slack(self) -> float:
        """The distance between the bounds."""
        return self.upper - self.lower

    @property
    def exact(self) -> bool:
        """Whether the bounds are equal but for rounding."""
        return self.slack <= EXACT * abs(self.upper)

    @property
    def nodes(self) -> int:
        """The number of nodes that the enumerations visited, which measures their work."""
        return sum(expectation.nodes for expectation in self.expectations)

    def worth_refining(self, accuracy: float, max_nodes: float | None = None) -> bool:
        """Say whether a finer enumeration is worth its time.

        Args:
            accuracy: The slack that is asked for, as a share of the cost.
            max_nodes: About how many nodes an enumeration may visit. By default that is
                `max_nodes`, and reaching `useful_accuracy` is enough.

        Returns:
            Whether an enumeration of that size might reach the accuracy.
        """
        if max_nodes is None:
            accuracy, max_nodes = max(accuracy, PARAMS.useful_accuracy), PARAMS.max_nodes
        if self.nodes < max_nodes / 100:
            return True  # It costs little to try, and short busy periods are soon exhausted.
        # At best the slack falls with the square root of the nodes.
        least_slack = self.slack * math.sqrt(self.nodes / (4 * max_nodes))
        return self.nodes < max_nodes and least_slack <= accuracy * self.lower


class PlanEvaluator:
    """Bounds the expected cost of any plan for one program.

    Args:
        program: The program.
        deadline: When to cut an evaluation short, which leaves its bounds valid but wider.
        threads: The number of threads that the recourse engines may use.
        max_nodes: About the largest enumeration to try, for a caller that would rather sample
            than wait for a larger one.
        workers: The threads or ranks that share a network's members, in place of `threads`.

    Attributes:
        enumerable: Whether every leaf has so few scenarios that all can be enumerated.
        recourses: The recourse engine of each leaf.
        coarse_tolerance: A tolerance at which `estimate` is quick and its bounds are wide.
    """

    def __init__(
        self,
        program: Program,
        deadline: Deadline,
        threads: int = 1,
        max_nodes: float | None = None,
        workers: WorkerPool | None = None,
    ) -> None:
        self.program = program
        self.deadline = deadline
        self.threads = threads
        self._max_nodes = max_nodes
        groups = program.groups
        weathers = [leaf.weather for leaf in program.leaves]
        self.enumerable = all(w.scenario_count <= PARAMS.enumerable_scenarios for w in weathers)
        self.recourses: list[Recourse]
        if isinstance(groups, NetworkGroups):
            workers = workers or WorkerPool(threads)
            self.recourses = [NetworkRecourse(groups, w, workers, deadline) for w in weathers]
            self.coarse_tolerance = ROUGH
        else:
            self.recourses = [SectorRecourse(groups, w, threads, deadline.halt) for w in weathers]
            largest_cost = float(groups.graph.cost.max(initial=0))
            self.coarse_tolerance = PARAMS.coarse_probability * largest_cost

    def tender(self, decisions: Decisions) -> Tender:
        """Reduce a plan to its planned cost and its counts."""
        program, table = self.program, self.program.first_stage.table
        planned_cost = 0.0
        counts = []
        for leaf in program.leaves:
            choices = table.choices(decisions[leaf.branch])
            planned_cost += leaf.probability * math.fsum(table.costs(choices).tolist())
            groups = program.groups.numbers(choices)[choices.flown]
            counts.append(np.bincount(groups, minlength=len(program.groups)))
        return Tender(planned_cost, program.fixed_counts + np.array(counts))

    def evaluate(
        self, tender: Tender, accuracy: float, cutoff: float = math.inf, amounts: bool = False
    ) -> PlanCost:
        """Bound a plan's cost ever more closely, until that is enough or no more can be afforded.

        Args:
            tender: The plan.
            accuracy: The slack at which to stop, as a share of the cost. A sector whose forecast is
                enumerable gets the exact cost, whatever this is.
            cutoff: In a sector, stop as soon as the plan is shown to cost this much or more.
            amounts: Whether to work out a sector's expected holds and diversions too.

        Returns:
            The closest bounds that were reached by the deadline.
        """
        if self.program.is_network:
            return self.estimate(tender, accuracy)
        tolerance = self.coarse_tolerance
        cost = self.estimate(tender, tolerance, amounts)
        while not (cost.exact or cost.lower >= cutoff or self.deadline.passed):
            if self.enumerable:
                tolerance = 0.0
            elif cost.slack > accuracy * cost.upper and cost.worth_refining(
                accuracy, self._max_nodes
            ):
                tolerance /= PARAMS.refinement
            else:
                break
            finer = self.estimate(tender, tolerance, amounts)
            # An enumeration that the deadline cut short may be worse than the one before.
            if not self.deadline.passed or finer.slack <= cost.slack:
                cost = finer
        return cost

    def estimate(self, tender: Tender, tolerance: float, amounts: bool = False) -> PlanCost:
        """Bound a plan's cost by one call of each leaf's recourse engine, at this tolerance."""
        guesses: Sequence[Floats | None] = tender.prices or [None] * len(self.recourses)
        expectations = [
            recourse.expect(counts, tolerance=tolerance, amounts=amounts, prices=prices)
            for recourse, counts, prices in zip(self.recourses, tender.counts, guesses, strict=True)
        ]
        recourse_bounds = self.program.probabilities @ [(e.lower, e.upper) for e in expectations]
        lower, upper = (tender.planned_cost + recourse_bounds).tolist()
        return PlanCost(lower, upper, expectations)

    def is_reportable(self, cost: PlanCost) -> bool:
        """Say whether the upper bound may be reported. In an enumerable sector it must be exact."""
        return cost.exact or not self.enumerable or self.program.is_network

    def upper_bound(self, decisions: Decisions, cost: PlanCost) -> Bounds:
        """Return a plan with its cost and, in a network, the holds and diversions that prove it."""
        recourse = tuple(self._holds(decisions, cost)) if self.program.is_network else None
        return Bounds(upper=cost.upper, decisions=decisions, recourse=recourse)

    def _holds(self, decisions: Decisions, cost: PlanCost) -> Iterator[ScenarioRecourse]:
        """Give each group's holding patterns to its flights, in each member that has any."""
        program, table = self.program, self.program.first_stage.table
        for leaf, expectation in zip(program.leaves, cost.expectations, strict=True):
            ids_in_group = defaultdict(list)
            groups = program.groups.numbers(table.choices(decisions[leaf.branch])).tolist()
            for flight, group in zip(program.flights, groups, strict=True):
                ids_in_group[group].append(flight.id)
            assert isinstance(leaf.weather, ScenarioList)
            members = zip(leaf.weather.members, expectation.patterns, strict=True)
            for (branch, member), patterns in members:
                unused = {pattern.group: iter(ids_in_group[pattern.group]) for pattern in patterns}
                held = {next(unused[pattern.group]): pattern.held for pattern in patterns}
                if held:
                    yield ScenarioRecourse.model_construct(
                        branch=branch,
                        member=member,
                        holds={name: periods for name, periods in held.items() if periods},
                        diverted=tuple(name for name, periods in held.items() if not periods),
                    )


def is_large(program: Program) -> bool:
    """Say whether enumerating a sector's weather may take much longer than sampling it."""
    return not program.is_network and any(
        leaf.weather.scenario_count > PARAMS.large_scenarios
        or leaf.weather.width > PARAMS.large_members
        for leaf in program.leaves
    )

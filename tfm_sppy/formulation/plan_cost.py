"""What a plan costs: exactly where the forecast allows, and between proved limits otherwise."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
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

ENUMERABLE = 2**23
"""With at most this many scenarios at each leaf, a plan's cost is exact."""

MOST_SCENARIOS = 2**17
_MOST_MEMBERS = 4096
"""With more than either at a leaf, a sample goes first."""

EXACT = 1e-9
"""Limits this close, relatively, differ only by rounding."""

REFINEMENT = 8
"""Each finer walk divides the tolerance by this, and visits about four times the nodes."""

MAX_NODES = 20_000_000
"""No finer walk follows one of this size, unless the forecast is enumerable."""

_USEFUL = 0.1
"""Limits this close are worth walking for, even where closer ones were asked for."""


def is_large(program: Program) -> bool:
    """Whether a walk over all of the weather may take much longer than one over a sample."""
    return not program.is_network and any(
        leaf.weather.scenario_count > MOST_SCENARIOS or leaf.weather.width > _MOST_MEMBERS
        for leaf in program.leaves
    )


class Tender(NamedTuple):
    """A plan, reduced to what its cost depends on."""

    planned_cost: float
    """The expected cost of ground delay, speed changes and cancellations."""
    counts: Floats
    """For each leaf, the flights in each group."""
    prices: Sequence[Floats] | None = None
    """For each leaf, the cells' prices at which the plan was made, if it was."""


class PlanCost(NamedTuple):
    """Proved limits on a plan's expected cost."""

    lower: float
    upper: float
    expectations: list[Expectation]

    @property
    def slack(self) -> float:
        return self.upper - self.lower

    @property
    def exact(self) -> bool:
        return self.slack <= EXACT * abs(self.upper)

    @property
    def nodes(self) -> int:
        return sum(expectation.nodes for expectation in self.expectations)

    def worth_refining(self, accuracy: float, most_nodes: float | None = None) -> bool:
        """Whether walks of about `most_nodes` may reach `accuracy`; by default, any useful one."""
        if most_nodes is None:
            accuracy, most_nodes = max(accuracy, _USEFUL), MAX_NODES
        if self.nodes < most_nodes / 100:
            return True  # It costs little to try, and short spells soon end altogether.
        # At best the slack falls with the square root of the nodes.
        hoped_for = self.slack * math.sqrt(self.nodes / (4 * most_nodes))
        return self.nodes < most_nodes and hoped_for <= accuracy * self.lower


class PlanEvaluator:
    """Prices plans for one program."""

    def __init__(
        self,
        program: Program,
        deadline: Deadline,
        threads: int = 1,
        most_nodes: float | None = None,
        workers: WorkerPool | None = None,
    ) -> None:
        """`most_nodes` is for callers that would rather sample than wait for a longer walk."""
        self._most_nodes = most_nodes
        self.program = program
        self.deadline = deadline
        self.threads = threads
        self.enumerable = all(leaf.weather.scenario_count <= ENUMERABLE for leaf in program.leaves)
        groups, weathers = program.groups, [leaf.weather for leaf in program.leaves]
        self.recourses: list[Recourse]
        if isinstance(groups, NetworkGroups):
            workers = workers or WorkerPool(threads)
            self.recourses = [NetworkRecourse(groups, own, workers, deadline) for own in weathers]
            self.coarse_tolerance = ROUGH
        else:
            self.recourses = [
                SectorRecourse(groups, own, threads, deadline.halt) for own in weathers
            ]
            # At first, one flight's holding may be cut short on paths rarer than one in a thousand.
            self.coarse_tolerance = 1e-3 * float(groups.graph.cost.max(initial=0))

    def tender(self, decisions: Decisions) -> Tender:
        program, table = self.program, self.program.first_stage.table
        planned_cost, counts = 0.0, []
        for leaf in program.leaves:
            made = table.choices(decisions[leaf.branch])
            planned_cost += leaf.probability * math.fsum(table.costs(made).tolist())
            flown = program.groups.numbers(made)[made.flown]
            counts.append(np.bincount(flown, minlength=len(program.groups)))
        return Tender(planned_cost, program.fixed_counts + np.array(counts))

    def estimate(self, tender: Tender, tolerance: float, amounts: bool = False) -> PlanCost:
        """One walk at each leaf, closing spells early within the tolerance."""
        guesses: Sequence[Floats | None] = tender.prices or [None] * len(self.recourses)
        expectations = [
            recourse.expect(counts, tolerance=tolerance, amounts=amounts, prices=prices)
            for recourse, counts, prices in zip(self.recourses, tender.counts, guesses, strict=True)
        ]
        limits = self.program.probabilities @ [(e.lower, e.upper) for e in expectations]
        lower, upper = (tender.planned_cost + limits).tolist()
        return PlanCost(lower, upper, expectations)

    def evaluate(
        self, tender: Tender, accuracy: float, cutoff: float = math.inf, amounts: bool = False
    ) -> PlanCost:
        """Walk ever finer, until the limits are within `accuracy` or exact if enumerable.

        It gives up sooner when the plan is shown to cost `cutoff` or more, or time runs out.
        """
        if self.program.is_network:
            return self.estimate(tender, accuracy)
        tolerance = self.coarse_tolerance
        price = self.estimate(tender, tolerance, amounts)
        while not (price.exact or price.lower >= cutoff or self.deadline.passed):
            if not self.enumerable and (
                price.slack <= accuracy * price.upper
                or not price.worth_refining(accuracy, self._most_nodes)
            ):
                break
            tolerance = 0.0 if self.enumerable else tolerance / REFINEMENT
            finer = self.estimate(tender, tolerance, amounts)
            # A walk that the deadline cut short may be worse than the one before.
            price = min(finer, price, key=lambda p: p.slack) if self.deadline.passed else finer
        return price

    def is_reportable(self, price: PlanCost) -> bool:
        """Whether its upper limit may be reported: the true cost, wherever that can be had."""
        return price.exact or not self.enumerable or self.program.is_network

    def upper_bound(self, decisions: Decisions, price: PlanCost) -> Bounds:
        """The plan with its cost and, in a network, the holds and diversions that show it."""
        shown = tuple(self._recourse(decisions, price)) if self.program.is_network else None
        return Bounds(upper=price.upper, decisions=decisions, recourse=shown)

    def _recourse(self, decisions: Decisions, price: PlanCost) -> Iterator[ScenarioRecourse]:
        program, table = self.program, self.program.first_stage.table
        for leaf, expectation in zip(program.leaves, price.expectations, strict=True):
            flights = defaultdict(list)
            groups = program.groups.numbers(table.choices(decisions[leaf.branch])).tolist()
            for flight, group in zip(program.flights, groups, strict=True):
                flights[group].append(flight.id)
            assert isinstance(leaf.weather, ScenarioList)
            for (branch, member), patterns in zip(
                leaf.weather.members, expectation.patterns, strict=True
            ):
                unused = {way.group: iter(flights[way.group]) for way in patterns}
                held = {next(unused[way.group]): way.held for way in patterns}
                if held:
                    yield ScenarioRecourse.model_construct(
                        branch=branch,
                        member=member,
                        holds={name: own for name, own in held.items() if own},
                        diverted=tuple(name for name, own in held.items() if not own),
                    )

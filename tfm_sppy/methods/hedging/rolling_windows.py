"""The rolling-horizon spoke's heuristic for integer bundles.

It first makes the thesis's rolling-horizon plan. Then, for each of the hub's iterates, it evaluates
the plans that the iterate suggests, fixes the flights on which the bundles agree, and runs the
rolling horizon over the rest. The work comes in short steps, so the spoke keeps hearing the hub.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.formulation.program import Program
from tfm_sppy.methods.hedging.weights import node_means
from tfm_sppy.methods.rolling import roll, windows
from tfm_sppy.methods.run import Run
from tfm_sppy.problem.plan import Decisions
from tfm_sppy.runtime.bounds import Bounds

_MAX_PLANS = 16
"""Only the solutions of this many of the likeliest subproblems are tried as plans."""


@dataclass(frozen=True, eq=False)
class Iterate:
    """The subproblems' solutions in one iteration of progressive hedging.

    Attributes:
        program: The program.
        leaf_of: Each subproblem's leaf.
        probabilities: Each subproblem's probability.
        taken: For each subproblem, 1 for each choice that it takes and 0 for the others.
    """

    program: Program
    leaf_of: Ints
    probabilities: Floats
    taken: Floats

    @cached_property
    def xbar(self) -> Floats:
        """For each leaf and choice, the mean over the subproblems that must decide it alike."""
        columns = self.program.columns
        return node_means(columns[self.leaf_of], self.probabilities, self.taken)[columns]

    def agreed_flights(self) -> list[int]:
        """Return the flights whose decisions are already nonanticipative."""
        is_fractional = (np.minimum(self.xbar, 1 - self.xbar) > 1e-9).any(axis=0)
        disputed = set(self.program.first_stage.pool_of[is_fractional].tolist())
        return [flight for flight in range(len(self.program.flights)) if flight not in disputed]

    @cached_property
    def plans(self) -> list[Decisions]:
        """The plan that rounds x̄, and then one for each of the likeliest subproblems.

        A subproblem's plan follows its solution on its own path through the tree, and x̄ elsewhere.
        """
        columns = self.program.columns
        plans = [self.program.rounded(self.xbar)]
        for subproblem in np.argsort(-self.probabilities, kind="stable")[:_MAX_PLANS]:
            on_its_path = columns == columns[self.leaf_of[subproblem]]
            plans.append(self.program.rounded(self.xbar + 2 * on_its_path * self.taken[subproblem]))
        return [self.program.decisions(taken) for taken in plans]


class RollingWindows:
    """A queue of jobs that make and evaluate plans. Each job is an iterator over its steps."""

    def __init__(self, run: Run) -> None:
        self._evaluator = run.evaluator
        self._options = run.options
        self._incumbent = Bounds()
        self._seen: set[int] = set()
        if run.start is None:
            self._jobs = [self._roll(run.options.pd, None)]
        else:
            # Sampling has already made a better plan than the thesis's.
            self._jobs = [self._evaluate([run.first_plan])]

    def consider(self, iterate: Iterate) -> None:
        """Queue the jobs for an iterate. Evaluating its plans often ends the run, so goes first."""
        self._jobs.insert(0, self._evaluate(iterate.plans))
        self._jobs.append(self._roll_over_disputes(iterate))

    def step(self) -> Bounds | None:
        """Take the next step and return any new incumbent, or None if no job is left."""
        while self._jobs:
            if (bounds := next(self._jobs[0], None)) is not None:
                return bounds
            del self._jobs[0]
        return None

    def _roll_over_disputes(self, iterate: Iterate) -> Iterator[Bounds]:
        """Fix the flights on which the iterate and the incumbent agree, and roll over the rest."""
        plan = iterate.plans[0]
        incumbent = self._incumbent.decisions or plan
        fixed = [
            flight
            for flight in iterate.agreed_flights()
            if all(plan[branch][flight] == incumbent[branch][flight] for branch in plan)
        ]
        flight_count = len(self._evaluator.program.flights)
        fixed_decisions = (tuple(decisions[i] for i in fixed) for decisions in plan.values())
        if len(fixed) < flight_count and self._is_new((tuple(fixed), *fixed_decisions)):
            # With fewer flights to decide, a window can be longer for the same work.
            pd = self._options.pd * flight_count // (flight_count - len(fixed))
            yield from self._roll(pd, (fixed, plan))

    def _roll(self, pd: int, fixed: tuple[list[int], Decisions] | None) -> Iterator[Bounds]:
        """Run the rolling horizon, one window in each step, and evaluate its last plan."""
        evaluator, options = self._evaluator, self._options
        if evaluator.program.is_linked:
            return  # A window leaves out flights that the linking rows may tie to its own.
        schedule = list(windows(evaluator.program.flights, pd, options.fupd))
        last_plan = []
        for _, plan in roll(evaluator, schedule, options.gap / 4, options.seed, fixed):
            last_plan = [plan]
            yield Bounds()
        yield from self._evaluate(last_plan)

    def _evaluate(self, plans: list[Decisions]) -> Iterator[Bounds]:
        """Yield each of these plans that is new, obeys the rows and beats the incumbent."""
        evaluator = self._evaluator
        plans = [plan for plan in plans if self._is_new(tuple(map(tuple, plan.values())))]
        plans = [plan for plan in plans if not evaluator.program.broken_row(plan)]
        if not evaluator.enumerable:
            # An accurate evaluation is slow, so only the plan that looks best gets one.
            plans = sorted(plans, key=self._rough_cost)[:1]
        for plan in plans:
            cutoff = self._incumbent.upper
            cost = evaluator.evaluate(evaluator.tender(plan), self._options.gap / 2, cutoff)
            if cost.upper < cutoff and evaluator.is_reportable(cost):
                self._incumbent = Bounds(upper=cost.upper, decisions=plan)
                yield self._incumbent

    def _rough_cost(self, plan: Decisions) -> float:
        evaluator = self._evaluator
        return evaluator.estimate(evaluator.tender(plan), evaluator.coarse_tolerance / 64).lower

    def _is_new(self, key: object) -> bool:
        """Return whether this key has not been seen before, and remember it."""
        is_new = hash(key) not in self._seen
        self._seen.add(hash(key))
        return is_new

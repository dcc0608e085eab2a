"""The rolling horizon over bundles' plans, in steps short enough to keep listening to the hub."""

from collections.abc import Iterator

from tfm_sppy.methods.hedging.consensus import Iterate
from tfm_sppy.methods.rolling import roll, windows
from tfm_sppy.methods.run import Run
from tfm_sppy.problem.plan import Decisions
from tfm_sppy.runtime.bounds import Bounds


class RollingWindows:
    """Finds the thesis's plan. For each iterate, prices its plans and rolls over its disputes."""

    def __init__(self, run: Run) -> None:
        self._evaluator, self._options = run.evaluator, run.options
        if run.start is None:
            self._jobs = [self._roll(run.options.pd, None)]
        else:
            # A sample's plan is better than the thesis's, and already made.
            self._jobs = [self._price([run.first_plan])]
        self._incumbent = Bounds()
        self._seen: set[int] = set()

    def consider(self, iterate: Iterate) -> None:
        """Pricing is quick and often ends the run, so it goes ahead of any rolling."""
        self._jobs.insert(0, self._price(iterate.plans))
        self._jobs.append(self._settle_disputes(iterate))

    def step(self) -> Bounds | None:
        """The outcome of the next step, or None when nothing is left to do."""
        while self._jobs:
            if (found := next(self._jobs[0], None)) is not None:
                return found
            del self._jobs[0]
        return None

    def _settle_disputes(self, iterate: Iterate) -> Iterator[Bounds]:
        """Keep the flights on which the iterate and the best plan agree, and roll over the rest."""
        plan = iterate.plans[0]
        best = self._incumbent.decisions or plan
        kept = [i for i in iterate.agreed() if all(plan[b][i] == best[b][i] for b in plan)]
        flights = len(self._evaluator.program.flights)
        decisions = (tuple(decided[i] for i in kept) for decided in plan.values())
        if len(kept) < flights and self._is_new((tuple(kept), *decisions)):
            # With fewer flights to decide, a window can be longer for the same work.
            pd = self._options.pd * flights // (flights - len(kept))
            yield from self._roll(pd, (kept, plan))

    def _roll(self, pd: int, settled: tuple[list[int], Decisions] | None) -> Iterator[Bounds]:
        options, plans = self._options, []
        if self._evaluator.program.is_linked:
            return  # A window leaves out flights that the linking rows may tie to its own.
        schedule = list(windows(self._evaluator.program.flights, pd, options.fupd))
        for _, plan in roll(self._evaluator, schedule, options.gap / 4, options.seed, settled):
            plans = [plan]
            yield Bounds()
        yield from self._price(plans)

    def _price(self, plans: list[Decisions]) -> Iterator[Bounds]:
        evaluator = self._evaluator
        fresh = [plan for plan in plans if self._is_new(tuple(map(tuple, plan.values())))]
        fresh = [plan for plan in fresh if not evaluator.program.broken_row(plan)]
        if not evaluator.enumerable:
            # A fine walk is slow, so only the plan that looks best gets one.
            fresh = sorted(fresh, key=self._rough_cost)[:1]
        for plan in fresh:
            price = evaluator.evaluate(
                evaluator.tender(plan), self._options.gap / 2, self._incumbent.upper
            )
            if price.upper < self._incumbent.upper and evaluator.is_reportable(price):
                self._incumbent = Bounds(upper=price.upper, decisions=plan)
                yield self._incumbent

    def _rough_cost(self, plan: Decisions) -> float:
        evaluator = self._evaluator
        return evaluator.estimate(evaluator.tender(plan), evaluator.coarse_tolerance / 64).lower

    def _is_new(self, key: object) -> bool:
        count = len(self._seen)
        self._seen.add(hash(key))
        return len(self._seen) > count

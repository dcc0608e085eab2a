"""`--method provisional`: a plan that counts on being revised after a stated time.

Only the flights that leave before the revision are bound by their orders. The two-stage model
treats all flights as bound, and so hedges far too much. This method has two steps.

1. A flight that is still on the ground at the revision is *deferred*. Its further delay or its
   cancellation moves to the second stage, where it is chosen in each scenario at the costs of
   waiting on the ground. The first stage decides which flights leave before the revision and when,
   which are cancelled now, and which are deferred. This step sees the capacities shrunk towards
   their mean, so that it hedges less on ordinary days.
2. With those decisions fixed, the deferred flights get their best orders in case no revision comes.

Each step maximises the capacity dual, and rounds its solution by diving.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from tfm_sppy.formulation.program import Leaf, Program, without_choices
from tfm_sppy.methods.capacity_dual import CapacityDual
from tfm_sppy.methods.diving import DivingParams, ascend_and_dive
from tfm_sppy.methods.run import Run
from tfm_sppy.methods.single_plan import solve_with_planner
from tfm_sppy.problem.flight import Decision, Flight
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.result import Result
from tfm_sppy.problem.size_limits import MAX_COST_LIST
from tfm_sppy.recourse.network.sweeps import load_network_kernels
from tfm_sppy.runtime.bounds import Progress
from tfm_sppy.runtime.deadline import Deadline
from tfm_sppy.runtime.options import Options
from tfm_sppy.runtime.workers import WorkerPool
from tfm_sppy.weather.chain import ScenarioList

NAME = "provisional"


@dataclass(frozen=True)
class ProvisionalParams:
    """Settings of the provisional planner.

    Attributes:
        shrinkage: The share of the way to its mean that each capacity is moved in the first step.
            A larger share hedges less, so ordinary days cost less and bad days cost more.
        accuracy: The relative accuracy to which the capacity dual is maximised before its solution
            is rounded. A smaller value takes longer, and gives the dive better prices.
        diving: The settings of the dive that rounds it.
        max_scenarios: A sector's forecast with more scenarios gives way to a sample of this size.
            A larger sample takes longer and is closer to the forecast.
        digits: Probabilities are rounded to this many places, so that a forecast gives the same
            plan whether or not it has been through a file.
    """

    shrinkage: float = 0.25
    accuracy: float = 0.01
    diving: DivingParams = field(default_factory=lambda: DivingParams(growth=1.3))
    max_scenarios: int = 512
    digits: int = 9


def solve(instance: Instance, options: Options, progress: Progress | None = None) -> Result:
    """Plan for a revision in `options.next_revision` minutes, and evaluate the plan unrevised."""
    # Like `revise`, this takes a time within a period to mean the start of the next.
    revision = 1 + math.ceil(options.next_revision / instance.period_minutes)

    def make_plan(run: Run) -> Sequence[Decision]:
        workers = WorkerPool(options.thread_count if instance.is_network else 1)
        planner = ProvisionalPlanner(
            instance, run.program, revision, run.deadline, workers, options.seed
        )
        if plan := planner.until_revision():
            return planner.with_later_orders(plan)
        return next(iter(run.first_plan.values()))

    load_network_kernels()
    return solve_with_planner(NAME, make_plan, instance, options, progress)


class ProvisionalPlanner:
    """Decides what cannot wait for the next revision, and then the rest for the time being."""

    def __init__(
        self,
        instance: Instance,
        program: Program,
        revision: int,
        deadline: Deadline,
        workers: WorkerPool | None = None,
        seed: int = 0,
        params: ProvisionalParams = ProvisionalParams(),
    ) -> None:
        """Prepare to make one plan for all the branches of the forecast together.

        Args:
            instance: The flights and the forecast.
            program: Its program, with every choice.
            revision: The period at whose start the plan will be revised.
            deadline: When to stop improving the prices of capacity.
            workers: The threads that evaluate the capacity dual.
            seed: The seed of any sample of the weather, and of the dive's ties.
            params: The settings.
        """
        self._instance = instance
        self._program = program
        self._revision = revision
        self._deadline = deadline
        self._workers = workers
        self._seed = seed
        self._params = params

    def until_revision(self) -> Sequence[Decision] | None:
        """Decide which flights leave before the revision, are cancelled now, or are deferred.

        Returns:
            A plan in which each deferred flight leaves as soon as it can from the revision on, or
            None if no plan was found in time.
        """
        stage, revision = self._program.first_stage, self._revision
        choices = stage.choices
        departure = stage.table.departures(choices)
        scheduled = stage.table.departure[choices.flight]
        # The choice of leaving as soon as possible from the revision on stands for being deferred.
        defers = (
            choices.flown & (departure == scheduled.clip(revision)) & (choices.speed_change == 0)
        )

        # The recourse sees a deferred flight as a stand-in, whose holding is its waiting. The
        # stand-ins are numbered after the real flights.
        flights = self._instance.flights
        deferred, stand_in_of = np.unique(choices.flight[defers], return_inverse=True)
        stand_ins = (_stand_in(flights[i], revision) for i in deferred.tolist())
        extended = self._instance.model_copy(update={"flights": (*flights, *stand_ins)})
        recourse = without_choices(extended)
        redirected = choices._replace(flight=choices.flight.copy(), delay=choices.delay * ~defers)
        redirected.flight[defers] = len(flights) + stand_in_of
        stage = replace(stage, group_of=recourse.groups.numbers(redirected))

        # Deferring is better than any other choice that could wait, unless a linking row forbids
        # it. So those choices are dropped, except for flights that are in such a row.
        cannot_wait = np.where(choices.flown, departure, scheduled) < revision
        linked = np.isin(choices.flight, choices.flight[stage.rows.choice])
        kept = defers | cannot_wait | linked
        program = replace(recourse, first_stage=stage.restricted(kept))
        return self._solve(program, self._params.shrinkage)

    def with_later_orders(self, plan: Sequence[Decision]) -> Sequence[Decision]:
        """Give the deferred flights their best orders in case no revision comes.

        One that is due before the revision is not cancelled, since that could not be undone then.

        Args:
            plan: What `until_revision` returned.

        Returns:
            The plan with those orders, or as it is if none were found in time.
        """
        stage, revision = self._program.first_stage, self._revision
        choices, table = stage.choices, stage.table
        due_later = table.departure >= revision
        leaves_later = np.array([trip and trip.departure >= revision for trip in plan], bool)
        deferred = due_later | leaves_later
        can_wait = np.where(
            choices.flown, table.departures(choices) >= revision, due_later[choices.flight]
        )
        kept = (stage.taken(plan) > 0) | (deferred[choices.flight] & can_wait)
        return self._solve(replace(self._program, first_stage=stage.restricted(kept))) or plan

    def _solve(self, program: Program, shrinkage: float = 0.0) -> Sequence[Decision] | None:
        """Maximise a program's capacity dual, and round the solution to a plan."""
        if self._deadline.passed or not program.flights:
            return None
        rng = np.random.default_rng(self._seed)
        weather = _shrunk(self._scenarios(program, rng), shrinkage)
        program = program.under([Leaf((), (), 1.0, weather)])
        dual = CapacityDual(program, self._deadline, self._workers)
        decisions = ascend_and_dive(dual, self._params.accuracy, self._params.diving, rng)
        return None if decisions is None else decisions[()]

    def _scenarios(self, program: Program, rng: np.random.Generator) -> ScenarioList:
        """List the distinct scenarios of all the branches, or of a sample if there are too many."""
        weather = program.ignoring_updates().leaves[0].weather
        if not program.is_network and weather.scenario_count > self._params.max_scenarios:
            weather = weather.sampled(self._params.max_scenarios, rng)
        probabilities, capacities = weather.scenarios()
        distinct, distinct_of = np.unique(capacities, axis=0, return_inverse=True)
        weights = np.bincount(distinct_of.ravel(), probabilities).round(self._params.digits)
        return ScenarioList(weights / weights.sum(), distinct)


def _shrunk(weather: ScenarioList, shrinkage: float) -> ScenarioList:
    """Move each capacity this share of the way to the mean of all the scenarios, in whole slots."""
    probabilities, capacities = weather.scenarios()
    # A mean counts as at most twice the capacity. Otherwise a closure would gain slots, and one
    # scenario of unlimited capacity would hide the shortages of all the others.
    targets = np.minimum(probabilities @ capacities, 2 * capacities)
    moves = np.rint(shrinkage * (targets - capacities)).astype(capacities.dtype)
    return ScenarioList(probabilities, capacities + moves)


def _stand_in(flight: Flight, revision: int) -> Flight:
    """Return a flight whose recourse is what this one could do at a fully informed revision.

    It waits on the ground before it holds, and is cancelled if that costs less than diverting.
    """
    waited = max(revision - flight.departure, 0)
    cancel_cost = math.inf if flight.cancel_cost is None else flight.cancel_cost
    changes = {
        "departure": flight.departure + waited,
        "hold_costs": _waiting_costs(flight.ground_costs, waited, flight.hold_costs),
        "divert_cost": min(cancel_cost, flight.divert_cost),
        "ground_costs": (),
        "early_costs": (),
        "late_costs": (),
    }
    return flight.model_copy(update=changes)


@lru_cache(maxsize=1024)
def _waiting_costs(
    ground_costs: tuple[float, ...], waited: int, hold_costs: tuple[float, ...]
) -> tuple[float, ...]:
    """Return the least cost of 1, 2, ... further periods, on the ground and then in the air."""
    ground_totals = (0.0, *ground_costs)[waited:]
    least: dict[int, float] = {}
    for on_ground, total in enumerate(ground_totals):
        ground_cost = max(total - ground_totals[0], 0.0)
        for in_air, hold_cost in enumerate((0.0, *hold_costs)):
            wait = on_ground + in_air
            least[wait] = min(least.get(wait, math.inf), ground_cost + hold_cost)
    return tuple(least.values())[1 : MAX_COST_LIST + 1]

"""`--method provisional`: a plan that counts on being revised after a stated time.

Only the flights that leave before the revision are bound by their orders. Two stages treat all
flights as bound, and so hedge far too much. Here a flight that is still on the ground at the
revision is *deferred*: its delay or cancellation moves to the second stage, where it is chosen in
each scenario, at the costs of waiting on the ground. The first stage is what is left: which flights
leave before the revision and when, which are cancelled now, and which wait for it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from tfm_sppy.formulation.program import Leaf, Program, without_choices
from tfm_sppy.methods.capacity_dual import CapacityDual
from tfm_sppy.methods.diving import DivingParams, dive
from tfm_sppy.methods.run import Run
from tfm_sppy.methods.single_plan import solve_with_planner
from tfm_sppy.problem.flight import Decision, Flight
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.result import Result
from tfm_sppy.problem.size_limits import MAX_COST_LIST
from tfm_sppy.recourse.network.sweeps import load_price_kernel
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
        accuracy: How closely the capacity dual is maximised before it is rounded.
        diving: How it is rounded.
        most_scenarios: A sector's forecast with more scenarios gives way to a sample of this size.
        digits: Probabilities are rounded to this many places, so that a forecast gives the same
            plan whether or not it has been through a file.
    """

    accuracy: float = 0.01
    diving: DivingParams = field(default_factory=lambda: DivingParams(growth=1.3))
    most_scenarios: int = 512
    digits: int = 9


def solve(instance: Instance, options: Options, progress: Progress | None = None) -> Result:
    """Plan for a revision after `options.next_revision` minutes, and price the plan unrevised."""
    # Like `revise`, this takes a time within a period to mean the start of the next.
    revision = 1 + math.ceil(options.next_revision / instance.period_minutes)

    def plan(run: Run) -> Sequence[Decision]:
        workers = WorkerPool(options.thread_count if instance.is_network else 1)
        planner = ProvisionalPlanner(
            instance, run.program, revision, run.deadline, workers, options.seed
        )
        first = planner.until_revision()
        return planner.with_later_orders(first) if first else next(iter(run.first_plan.values()))

    load_price_kernel()
    return solve_with_planner(NAME, plan, instance, options, progress)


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
        """Prepare to plan once, against the mixture of any branches of the forecast.

        Args:
            instance: The flights and the forecast.
            program: Its program, with every choice.
            revision: The period at whose start the plan will be revised.
            deadline: When to make do with the prices at hand.
            crew: The threads for the kernel.
            seed: For any sample of the weather, and to break ties.
            params: The settings.
        """
        self._instance, self._program, self._revision = instance, program, revision
        self._deadline, self._workers, self._seed, self._params = deadline, workers, seed, params

    def until_revision(self) -> Sequence[Decision] | None:
        """Return a plan in which each deferred flight just leaves as soon as it can.

        There is none if time runs out first.
        """
        flights, stage, revision = self._instance.flights, self._program.first_stage, self._revision
        choices, departures = stage.choices, stage.table.departures(stage.choices)
        due = stage.table.departure[choices.flight]
        defers = choices.flown & (departures == due.clip(revision)) & (choices.speed_change == 0)

        # The recourse sees a deferred flight as a stand-in, whose holding is its waiting.
        deferred, position = np.unique(choices.flight[defers], return_inverse=True)
        stand_ins = (_deferred(flights[i], revision) for i in deferred.tolist())
        both = self._instance.model_copy(update={"flights": (*flights, *stand_ins)})
        recourse = without_choices(both)
        seen = choices._replace(flight=choices.flight.copy(), delay=choices.delay * ~defers)
        seen.flight[defers] = len(flights) + position
        stage = replace(stage, group_of=recourse.groups.numbers(seen))

        # Deferring is better than any other choice that could wait, unless a row forbids it.
        linked = np.isin(choices.flight, choices.flight[stage.rows.choice])
        useful = defers | (np.where(choices.flown, departures, due) < revision) | linked
        return self._best_plan(replace(recourse, first_stage=stage.restricted(useful)))

    def with_later_orders(self, plan: Sequence[Decision]) -> Sequence[Decision]:
        """Give the deferred flights of a plan their best orders in case no revision comes.

        One that is already due is not cancelled, as that could not be undone at the revision.
        """
        stage, revision = self._program.first_stage, self._revision
        choices, table = stage.choices, stage.table
        later = table.departure >= revision
        deferred = later | np.array([trip and trip.departure >= revision for trip in plan], bool)
        can_wait = np.where(
            choices.flown, table.departures(choices) >= revision, later[choices.flight]
        )
        kept = (stage.taken(plan) > 0) | (deferred[choices.flight] & can_wait)
        return self._best_plan(replace(self._program, first_stage=stage.restricted(kept))) or plan

    def _best_plan(self, program: Program) -> Sequence[Decision] | None:
        """Climb the capacity dual and round it."""
        if self._deadline.passed or not program.flights:
            return None
        params, rng = self._params, np.random.default_rng(self._seed)
        weather = program.ignoring_updates().leaves[0].weather
        if not program.is_network and weather.scenario_count > params.most_scenarios:
            weather = weather.sampled(params.most_scenarios, rng)
        chances, capacities = weather.scenarios()
        capacities, alike = np.unique(capacities, axis=0, return_inverse=True)
        weights = np.bincount(alike.ravel(), chances).round(params.digits)
        program = program.under(
            [Leaf((), (), 1.0, ScenarioList(weights / weights.sum(), capacities))]
        )
        dual = CapacityDual(program, self._deadline, self._workers)
        dual.maximise(params.accuracy)
        taken = dive(dual, params.diving, rng)
        return None if taken is None else program.decisions(taken)[()]


def _deferred(flight: Flight, revision: int) -> Flight:
    """Return the flight as it is at the revision, if it then learns the weather.

    It waits on the ground before it holds, and is cancelled where it would have diverted.
    """
    waited = max(revision - flight.departure, 0)
    cancelling = math.inf if flight.cancel_cost is None else flight.cancel_cost
    changes = {
        "departure": flight.departure + waited,
        "hold_costs": _waiting_costs(flight.ground_costs, waited, flight.hold_costs),
        "divert_cost": min(cancelling, flight.divert_cost),
        **dict.fromkeys(("ground_costs", "early_costs", "late_costs"), ()),
    }
    return flight.model_copy(update=changes)


@lru_cache(maxsize=1024)
def _waiting_costs(
    ground: tuple[float, ...], waited: int, hold: tuple[float, ...]
) -> tuple[float, ...]:
    """Return the least cost of 1, 2, ... further periods, on the ground and then in the air."""
    totals, least = (0.0, *ground)[waited:], dict[int, float]()
    for further, total in enumerate(totals):
        for late, aloft in enumerate((0.0, *hold), further):
            least[late] = min(least.get(late, math.inf), max(total - totals[0], 0.0) + aloft)
    return tuple(least.values())[1 : MAX_COST_LIST + 1]

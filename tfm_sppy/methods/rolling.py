"""The thesis's rolling horizon (sections 3.2 and 4.2), for any number of stages.

This heuristic solves the stochastic program for a few flights at a time, and gives no lower bound.
It has two settings, which are numbers of periods and have the thesis's names, PD and fuPD.

    for i = 1, 2, ... until every flight has been in a window:
        window = the flights that leave in period i or later and are due by period PD + i - 1
        fix the other flights that have been decided, which still compete for the capacity
        solve the program for the window, whose flights must enter by period PD + i - 1 + fuPD
        give the window's flights those decisions, in place of any earlier ones

The L-shaped method solves each window. Numbers in brackets are those of the thesis's equations.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import first_equal
from tfm_sppy.formulation.first_stage import FirstStage
from tfm_sppy.formulation.plan_cost import PlanEvaluator
from tfm_sppy.formulation.program import Leaf, Program
from tfm_sppy.methods.lshaped.method import best_plan, rough_cost
from tfm_sppy.methods.run import Run, begin, require_sector, require_unlinked
from tfm_sppy.methods.sampling.estimates import sampled_upper_bound
from tfm_sppy.problem.choices import CANCELLED, Choices, FlightTable
from tfm_sppy.problem.flight import Flight
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.plan import Decisions
from tfm_sppy.problem.result import Result, Status
from tfm_sppy.recourse.sector.groups import Group, Groups
from tfm_sppy.runtime.bounds import Progress
from tfm_sppy.runtime.options import Options

NAME = "rolling"


@dataclass(frozen=True)
class RollingParams:
    """Settings that keep each window's program small.

    Attributes:
        reach: Fixed flights that arrive more than this many periods from a window's arrivals are
            left out of its program. A larger value is slower, and sees longer queues.
        max_scenarios: A window whose weather has more scenarios than this is solved on a sample.
        sample_size: The size of that sample. A larger one is slower, and closer to the forecast.
    """

    reach: int = 24
    max_scenarios: int = 2**18
    sample_size: int = 4096


PARAMS = RollingParams()


class Window(NamedTuple):
    """One iteration of the rolling horizon.

    Attributes:
        iteration: The iteration's number i, from 1.
        flights: The positions of the flights that it decides.
        horizon: The last period in which they may enter the sector.
        pd: The setting PD. The horizon does not apply to flights that are too long for it.
    """

    iteration: int
    flights: list[int]
    horizon: int
    pd: int


def solve(instance: Instance, options: Options, progress: Progress | None = None) -> Result:
    """Run `--method rolling`, which takes a single sector with no linking rows."""
    require_sector(NAME, instance)
    run = begin(NAME, instance, options, progress, rough_cost)
    require_unlinked(NAME, run.program)
    run.record_first_plan(NAME)
    complete = roll_and_record(run, options.max_iterations)
    return run.tracker.result(Status.HEURISTIC if complete else None)


def roll_and_record(run: Run, max_windows: int | None = None) -> bool:
    """Solve the windows, record the last plan, and return whether every window was solved."""
    options = run.options
    schedule = list(windows(run.program.flights, options.pd, options.fupd))
    plan = None
    solved = 0
    for _, latest in islice(roll(run.evaluator, schedule, gap=0, seed=options.seed), max_windows):
        plan = latest
        solved += 1
    run.tracker.iterations += solved
    if plan is not None:
        run.record_plan(NAME, plan, options.gap)
        if not (run.tracker.needs_proof or run.deadline.passed):
            run.tracker.record(NAME, sampled_upper_bound(run.evaluator, plan, options.seed))
    return solved == len(schedule)


def windows(flights: Sequence[Flight], pd: int, fupd: int) -> Iterator[Window]:
    """List the windows, until every flight has been in one.

    The thesis's rule never takes a flight that is airborne, or that flies for PD periods or more.
    Such a flight is taken once: in the first iteration if it is airborne, and else when it leaves.

    Args:
        flights: The flights.
        pd: The number of periods of scheduled departures and arrivals that a window spans.
        fupd: The number of further periods in which its flights may enter.

    Yields:
        Each iteration's window, unless it is empty.
    """
    # Each flight is in the windows from its `first` iteration to its `last`.
    last = np.array([max(flight.departure, 1) for flight in flights])
    first_due = np.array([max(flight.arrival - pd + 1, 1) for flight in flights])
    first = np.where([_fits_a_window(flight, pd) for flight in flights], first_due, last)
    iteration = 1
    while len(flights) and iteration <= first.max():
        iteration = max(iteration, int(first[last >= iteration].min()))
        inside = np.flatnonzero((first <= iteration) & (iteration <= last))
        yield Window(iteration, inside.tolist(), pd + iteration - 1 + fupd, pd)
        iteration += 1


def roll(
    evaluator: PlanEvaluator,
    schedule: Sequence[Window],
    gap: float,
    seed: int,
    settled: tuple[Sequence[int], Decisions] | None = None,
) -> Iterator[tuple[Window, Decisions]]:
    """Solve the windows in turn, until the last one or the deadline.

    Args:
        evaluator: Gives the program and the deadline.
        schedule: The windows.
        gap: The relative gap to which each window is solved.
        seed: Seeds the samples of the windows that have too many scenarios.
        settled: Some flights' positions, and a plan to begin with in place of the flights'
            schedule. Those flights keep their decisions, and compete for capacity from the start.

    Yields:
        Each window with the plan so far, which is unchanged for the flights not yet decided.
    """
    program, deadline = evaluator.program, evaluator.deadline
    settled_flights, plan = settled or ((), program.as_scheduled())
    frozen = frozenset(settled_flights)
    decided = set(frozen)
    rng = np.random.default_rng(seed)
    for full_window in schedule:
        window = full_window._replace(flights=[i for i in full_window.flights if i not in frozen])
        if not window.flights:
            continue
        fixed_flights = sorted(decided.difference(window.flights))
        subproblem = _window_program(program, window, fixed_flights, plan, rng)
        if deadline.passed:
            return
        window_plan = best_plan(PlanEvaluator(subproblem, deadline), gap).decisions
        if window_plan is None:
            return
        plan = _updated(plan, window, window_plan)
        decided.update(window.flights)
        yield window, plan


def _fits_a_window(flight: Flight, pd: int) -> bool:
    """Say whether the thesis's rule puts the flight in some window."""
    return not flight.airborne and flight.enroute < pd


def _updated(plan: Decisions, window: Window, window_plan: Decisions) -> Decisions:
    """Return a copy of a plan in which the window's flights have their new decisions."""
    updated = {}
    for branch, decisions in window_plan.items():
        latest = dict(zip(window.flights, decisions, strict=True))
        updated[branch] = [latest.get(i, earlier) for i, earlier in enumerate(plan[branch])]
    return updated


def _window_program(
    program: Program,
    window: Window,
    fixed_flights: list[int],
    plan: Decisions,
    rng: np.random.Generator,
) -> Program:
    """State model (16) for a window's flights, which compete with the fixed ones as in (17)."""
    table = FlightTable([program.flights[i] for i in window.flights])
    choices, choice_groups = _choices(table, window)

    # Only the fixed flights that arrive near the window's can get in their way.
    arrivals = [flight.arrival for flight in table.flights]
    arrivals += [group.arrival for group in choice_groups if group]
    near = range(min(arrivals) - PARAMS.reach, max(arrivals) + PARAMS.reach + 1)
    fixed_groups = {
        leaf.branch: [
            Group.of(program.flights[i], trip.arrival)
            for i in fixed_flights
            if (trip := plan[leaf.branch][i]) and trip.arrival in near
        ]
        for leaf in program.leaves
    }

    # Until the dominated choices are gone, a group's number is its position in `choice_groups`.
    positions = first_equal(choice_groups)
    stage = FirstStage.of(table, choices, positions).without_dominated(program.updates)
    choice_groups = [choice_groups[i] for i in stage.group_of.tolist()]

    groups = [group for group in chain(choice_groups, *fixed_groups.values()) if group]
    periods = range(
        min((group.arrival for group in groups), default=0),
        max((group.arrival + len(group.hold_costs) + 1 for group in groups), default=0),
    )
    sector = Groups(groups, periods)
    group_of = np.array([sector.index[g] if g else CANCELLED for g in choice_groups], np.int64)
    return Program(
        first_stage=replace(stage, group_of=group_of),
        leaves=_leaves_during(program, periods, rng),
        groups=sector,
        fixed={branch: sector.count(arriving) for branch, arriving in fixed_groups.items()},
        good_cost=program.good_cost,
    )


def _choices(table: FlightTable, window: Window) -> tuple[Choices, list[Group | None]]:
    """List the choices within the window's horizon, and their groups. A cancellation has None."""
    choices = table.every_choice()
    has_horizon = np.array([_fits_a_window(flight, window.pd) for flight in table.flights])
    too_late = choices.flown & (table.arrivals(choices) > window.horizon)
    choices = choices.at(~(has_horizon[choices.flight] & too_late))
    groups: list[Group | None] = []
    for flight, arrival, flown in zip(
        choices.flight.tolist(), table.arrivals(choices).tolist(), choices.flown, strict=True
    ):
        group = Group.of(table.flights[flight], arrival)
        if has_horizon[flight]:
            group = group.entering_by(window.horizon)
        groups.append(group if flown else None)
    return choices, groups


def _leaves_during(program: Program, periods: range, rng: np.random.Generator) -> list[Leaf]:
    """Return the leaves with only these periods' weather, sampled if it has too many scenarios."""
    start = periods.start - program.periods.start
    leaves = []
    for leaf in program.leaves:
        weather = leaf.weather.window(start, start + len(periods))
        if weather.scenario_count > PARAMS.max_scenarios:
            weather = weather.sampled(PARAMS.sample_size, rng)
        leaves.append(leaf._replace(weather=weather))
    return leaves

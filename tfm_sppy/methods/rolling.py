"""The thesis's rolling horizon (sections 3.2 and 4.2), for any number of stages."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import first_equal
from tfm_sppy.formulation.first_stage import FirstStage
from tfm_sppy.formulation.plan_cost import PlanEvaluator
from tfm_sppy.formulation.program import Program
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
from tfm_sppy.runtime.deadline import Deadline
from tfm_sppy.runtime.options import Options

NAME = "rolling"

_REACH = 24
"""Fixed flights that arrive further than this many periods from a window are left out of it."""
_MOST_SCENARIOS = 2**18
_SAMPLE_SIZE = 4096
"""Stands in for a window's weather when that has more than the most scenarios."""


class Window(NamedTuple):
    """One iteration: the flights that it decides, and the last period in which they may enter."""

    iteration: int
    flights: list[int]
    horizon: int
    pd: int


def solve(instance: Instance, options: Options, progress: Progress | None = None) -> Result:
    require_sector(NAME, instance)
    run = begin(NAME, instance, options, progress, rough_cost)
    require_unlinked(NAME, run.program)
    run.open(NAME)
    complete = follow(run, options.max_iterations)
    return run.tracker.result(Status.HEURISTIC if complete else None)


def follow(run: Run, max_windows: int | None = None) -> bool:
    """Roll, and record the plan. Says whether every flight was taken."""
    options = run.options
    schedule = list(windows(run.program.flights, options.pd, options.fupd))
    plan, solved = None, 0
    for _, rolled in islice(roll(run.evaluator, schedule, gap=0, seed=options.seed), max_windows):
        plan, solved = rolled, solved + 1
    run.tracker.iterations += solved
    if plan is not None:
        run.close(NAME, plan, options.gap)
        if not (run.tracker.needs_proof or run.deadline.passed):
            run.tracker.record(NAME, sampled_upper_bound(run.evaluator, plan, options.seed))
    return solved == len(schedule)


def windows(flights: Sequence[Flight], pd: int, fupd: int) -> Iterator[Window]:
    """Iteration i takes the flights that leave in period i or later and arrive by PD + i - 1.

    Flights that this never takes, being airborne or long-haul, are taken once: when they leave, or
    first. It ends when every flight has been taken. Iterations that take none are passed over.
    """
    last = np.array([max(flight.departure, 1) for flight in flights])
    first = np.array([max(f.arrival - pd + 1, 1) if fits(f, pd) else 0 for f in flights])
    first = np.where(first, first, last)
    iteration = 1
    while len(flights) and iteration <= first.max():
        iteration = max(iteration, int(first[last >= iteration].min()))
        taken = np.flatnonzero((first <= iteration) & (iteration <= last))
        yield Window(iteration, taken.tolist(), pd + iteration - 1 + fupd, pd)
        iteration += 1


def fits(flight: Flight, pd: int) -> bool:
    return not flight.airborne and flight.enroute < pd


def roll(
    evaluator: PlanEvaluator,
    schedule: Sequence[Window],
    gap: float,
    seed: int,
    settled: tuple[Sequence[int], Decisions] | None = None,
) -> Iterator[tuple[Window, Decisions]]:
    """Solve each window, and yield the plan so far. Flights not yet taken fly as scheduled.

    `settled` names flights that keep their decisions in a given plan and compete from the start.
    """
    program = evaluator.program
    kept, plan = settled or ((), program.as_scheduled())
    decided, rng = set(kept), np.random.default_rng(seed)
    keep = frozenset(kept)
    for whole_window in schedule:
        window = whole_window._replace(flights=[i for i in whole_window.flights if i not in keep])
        if not window.flights:
            continue
        others = sorted(decided.difference(window.flights))
        smaller = _window_program(program, window, others, plan, rng)
        found = _solve_window(smaller, evaluator.deadline, gap)
        if found is None:
            return
        latest = {branch: dict(zip(window.flights, found[branch], strict=True)) for branch in found}
        plan = {b: [latest[b].get(i, earlier) for i, earlier in enumerate(plan[b])] for b in latest}
        decided.update(window.flights)
        yield window, plan


def _solve_window(program: Program, deadline: Deadline, gap: float) -> Decisions | None:
    return None if deadline.passed else best_plan(PlanEvaluator(program, deadline), gap).decisions


def _window_program(
    program: Program, window: Window, others: list[int], plan: Decisions, rng: np.random.Generator
) -> Program:
    """Model (16): the window's flights, competing with those already decided as in (17)."""
    table = FlightTable([program.flights[i] for i in window.flights])
    choices, choice_groups = _choices(table, window)
    flown = [group for group in choice_groups if group]
    arrivals = [flight.arrival for flight in table.flights] + [group.arrival for group in flown]
    near = range(min(arrivals) - _REACH, max(arrivals) + _REACH + 1)
    fixed = {
        leaf.branch: [
            Group.of(program.flights[i], trip.arrival)
            for i in others
            if (trip := plan[leaf.branch][i]) and trip.arrival in near
        ]
        for leaf in program.leaves
    }
    numbers = first_equal(choice_groups)
    first_stage = FirstStage.of(table, choices, numbers).without_dominated(program.updates)
    choice_groups = [choice_groups[i] for i in first_stage.group_of.tolist()]
    groups = [group for group in chain(choice_groups, *fixed.values()) if group]
    periods = range(
        min((group.arrival for group in groups), default=0),
        max((group.arrival + len(group.hold_costs) + 1 for group in groups), default=0),
    )
    leaves = []
    for leaf in program.leaves:
        start = periods.start - program.periods.start
        weather = leaf.weather.window(start, start + len(periods))
        if weather.scenario_count > _MOST_SCENARIOS:
            weather = weather.sampled(_SAMPLE_SIZE, rng)
        leaves.append(leaf._replace(weather=weather))
    sector = Groups(groups, periods)
    group_of = np.array([sector.index[g] if g else CANCELLED for g in choice_groups], np.int64)
    counts = {branch: sector.count(listed) for branch, listed in fixed.items()}
    return Program(
        replace(first_stage, group_of=group_of), leaves, sector, counts, program.good_cost
    )


def _choices(table: FlightTable, window: Window) -> tuple[Choices, list[Group | None]]:
    """List the choices that keep within the window's horizon, each with its group."""
    choices = table.every_choice()
    limited = np.array([fits(flight, window.pd) for flight in table.flights])
    beyond = limited[choices.flight] & choices.flown & (table.arrivals(choices) > window.horizon)
    choices = choices.at(~beyond)
    groups: list[Group | None] = []
    for i, arrival, flown in zip(
        choices.flight.tolist(), table.arrivals(choices).tolist(), choices.flown, strict=True
    ):
        group = Group.of(table.flights[i], arrival)
        groups.append(
            (group.entering_by(window.horizon) if limited[i] else group) if flown else None
        )
    return choices, groups

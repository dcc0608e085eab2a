"""Build the thesis's tables in Markdown.

They come in its order: the optima and the extensive forms' sizes, one run of the rolling horizon,
the rolling horizon against the optimum, and the subgradient method.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from runs.thesis.data import Case, instance_of
from runs.thesis.experiments import Experiments, SubgradientRun, extensive_form_size, scenario_count
from runs.thesis.markdown import STAGES, above, below, numbered, span
from tfm_sppy import Independent, Instance, evaluate
from tfm_sppy.formulation.plan_cost import PlanEvaluator
from tfm_sppy.formulation.program import program_of
from tfm_sppy.methods.rolling import roll, windows
from tfm_sppy.methods.subgradient.step_rules import DEFAULT_DIVISOR
from tfm_sppy.problem.flight import Decision
from tfm_sppy.problem.plan import Decisions, as_plans
from tfm_sppy.recourse.sector.expectation import SectorRecourse
from tfm_sppy.recourse.sector.groups import Group
from tfm_sppy.runtime.deadline import Deadline
from tfm_sppy.weather.chain import ScenarioList

_CASE, _PD = Case(28), 9
"""The example of Tables 10 to 12 is the smallest that takes three iterations, like the thesis's."""


_TABLES_BY_DATA_SET = {22: (16, 10), 27: (17, 10), 28: (18, 10), 31: (19, 11), 35: (20, 11)}
"""For each flight count, the table's number and the smaller of its two PDs."""


Contents = tuple[str, tuple[str, ...], list[tuple[object, ...]]]
"""A table's title, header and rows."""


def optima(experiments: Experiments, number: int, stages: int) -> str:
    """Return Table 7 or 25: each instance's optimum, and the time to prove it."""
    rows = []
    for count in experiments.params.flight_counts_for(stages):
        case = Case.of(count, stages)
        instance, best = instance_of(case), experiments.optimum(case)
        periods = f"1-{instance.flights[-1].departure}", span(instance.periods)
        rows.append((*periods, scenario_count(instance), count, best.upper_bound, best.seconds))
    header = "Departures", "Periods", "Scenarios", "Flights", "Optimum", "Seconds"
    return numbered(number, f"Optima by the L-shaped method, {STAGES[stages]}", header, rows)


def sizes(experiments: Experiments, number: int, stages: int) -> str:
    """Return Table 8 or 26: the columns and rows of each extensive form."""
    instances = (
        instance_of(Case.of(count, stages))
        for count in experiments.params.flight_counts_for(stages)
    )
    rows = [(len(i.flights), scenario_count(i), *extensive_form_size(i)) for i in instances]
    header = "Flights", "Scenarios", "Columns", "Rows"
    return numbered(number, f"Size of the extensive form, {STAGES[stages]}", header, rows)


def decisions() -> Iterator[str]:
    """Yield Tables 10 to 12: one run of the rolling horizon, and one flight's recourse."""
    instance = instance_of(_CASE)
    evaluator = PlanEvaluator(program_of(instance), Deadline())
    steps = list(roll(evaluator, list(windows(instance.flights, _PD, fupd=2)), gap=0, seed=0))
    flights, final = list(enumerate(instance.flights)), steps[-1][1]
    yield numbered(
        10,
        f"Departure → arrival by iteration, {_CASE.flights} flights, PD = {_PD}",
        ("Flight", *(f"Iteration {window.iteration}" for window, _ in steps)),
        [
            (f.id, *(_trip(plan[()][i]) if i in window.flights else "" for window, plan in steps))
            for i, f in flights
        ],
    )
    rows = [(f.id, _trip(f.scheduled), _trip(final[()][i])) for i, f in flights]
    yield numbered(11, "The final decisions", ("Flight", "Scheduled", "Final"), rows)
    yield _recourse(instance, evaluator, final)


def _recourse(instance: Instance, evaluator: PlanEvaluator, plan: Decisions) -> str:
    """Table the recourse of the flight most likely to hold, by the weather in four periods."""
    assert isinstance(instance.forecast, Independent)
    risks = evaluate(instance, as_plans(instance.flights, plan)).risks[()]
    flown = [(f, trip) for f, trip in zip(instance.flights, plan[()], strict=True) if trip]
    flight, trip = max(flown, key=lambda pair: risks[pair[0].id].holding)
    start = max(trip.arrival - 1, instance.periods.start)
    varied = range(start, start + 4)
    good, bad = np.array([period.capacity for period in instance.forecast.periods]).T
    groups, counts, rows = evaluator.program.sector, evaluator.tender(plan).counts[0], []
    arcs_of_group = groups.graph.group == groups.index[Group.of(flight, trip.arrival)]
    for number, states in enumerate(product(("good", "bad"), repeat=len(varied)), 1):
        stormy = [period for period, state in zip(varied, states, strict=True) if state == "bad"]
        capacity = np.where(np.isin(instance.periods, stormy), bad, good)
        weather = ScenarioList(np.ones(1), np.array([capacity]))
        amounts = SectorRecourse(groups, weather).expect(counts, amounts=True).amounts
        # Of flights that the sector cannot tell apart, this one is served last.
        slot = int(groups.graph.slot[arcs_of_group & (amounts > 0.5)].max())
        diverts = slot == len(instance.periods)
        rows.append(
            (number, *states, "diverts" if diverts else f"enters in {instance.periods[slot]}")
        )
    title = f"{flight.id}, which arrives in period {trip.arrival}, when other periods are good"
    return numbered(12, title, ("Scenario", *(f"Period {p}" for p in varied), "Action"), rows)


def _trip(decision: Decision) -> str:
    return f"{decision.departure} → {decision.arrival}" if decision else "cancelled"


def by_window(experiments: Experiments, first_number: int, stages: int) -> Iterator[str]:
    """Yield Tables 13 to 15 or 27 to 29: the rolling horizon with each length of window."""
    header = "Flights", "Periods", "Optimum", "Seconds", "Rolling", "Seconds", "Above", "Iterations"
    for number, pd in enumerate((9, 10, 11), first_number):
        cases = (Case.of(count, stages) for count in experiments.params.flight_counts_for(stages))
        rows = [
            (
                c.flights,
                *_optimum_cells(experiments, c),
                *_rolling_cells(experiments, c, pd),
                experiments.rolling(c, pd).iterations,
            )
            for c in cases
        ]
        yield numbered(number, f"Rolling horizon with PD = {pd}, {STAGES[stages]}", header, rows)


def by_data_set(experiments: Experiments) -> Iterator[str]:
    """Yield Tables 16 to 20: the rolling horizon on each data set."""
    for count, (number, pd) in _TABLES_BY_DATA_SET.items():
        if count not in experiments.params.flight_counts:
            continue
        cases = (Case(count, data_set + 1) for data_set in range(experiments.params.data_sets))
        rows = [
            (
                c.data_set,
                *_optimum_cells(experiments, c),
                *_rolling_cells(experiments, c, pd),
                *_rolling_cells(experiments, c, pd + 1),
            )
            for c in cases
        ]
        header = ["Data set", "Periods", "Optimum", "Seconds"]
        header += [name for p in (pd, pd + 1) for name in (f"PD = {p}", "Seconds", "Above")]
        yield numbered(number, f"Rolling horizon by data set, {count} flights", header, rows)


def _optimum_cells(experiments: Experiments, case: Case) -> tuple[str, float, float]:
    best = experiments.optimum(case)
    return span(instance_of(case).periods), best.upper_bound, best.seconds


def _rolling_cells(experiments: Experiments, case: Case, pd: int) -> tuple[float, float, str]:
    rolling, best = experiments.rolling(case, pd), experiments.optimum(case)
    return rolling.upper_bound, rolling.seconds, above(rolling.upper_bound, best.upper_bound)


def subgradient_tables(experiments: Experiments, first_number: int, stages: int) -> Iterator[str]:
    """Yield Tables 21 to 24 or 30 to 33: the subgradient method's steps, bounds and times."""
    cases = experiments.subgradient_cases(stages)
    for number, make in enumerate((_steps, _bounds, _times, _best_steps), first_number):
        title, header, rows = make(experiments, cases)
        yield numbered(number, f"{title}, {STAGES[stages]}", header, rows)


def step_comparison(experiments: Experiments, case: Case) -> dict[float, SubgradientRun]:
    """Run each first step for the thesis's 2,000 iterations, or its 6,000 with three stages."""
    iterations = 6000 if case.update_period else 2000
    return {
        alpha: experiments.subgradient_run(case, alpha, iterations)
        for alpha in experiments.params.first_steps
    }


def _steps(experiments: Experiments, cases: list[Case]) -> Contents:
    case = cases[0]
    optimum = experiments.optimum(case).upper_bound
    header = "alpha = beta", "kappa = nu", "Iterations", "Lower bound", "Below the optimum"
    return (
        f"Bounds by first step, {case.flights} flights",
        header,
        [
            (str(alpha), str(DEFAULT_DIVISOR), len(run.bounds), run.best, below(run.best, optimum))
            for alpha, run in step_comparison(experiments, case).items()
        ],
    )


def _bounds(experiments: Experiments, cases: list[Case]) -> Contents:
    rows: list[tuple[object, ...]] = []
    for case in cases:
        optimum = experiments.optimum(case).upper_bound
        runs = (
            experiments.subgradient_run(case, experiments.best_alpha(case)),
            experiments.subgradient_run(case, None),
        )
        bounds = (cell for run in runs for cell in (run.best, below(run.best, optimum)))
        rows.append((case.flights, optimum, experiments.rolling(case).upper_bound, *bounds))
    header = "Flights", "Optimum", "Rolling", "Rules (37)-(38)", "Below", "Default rule", "Below"
    return "Upper and lower bounds", header, rows


def _times(experiments: Experiments, cases: list[Case]) -> Contents:
    rows: list[tuple[object, ...]] = []
    for case in cases:
        run, scenarios = (
            experiments.subgradient_run(case, experiments.best_alpha(case)),
            scenario_count(instance_of(case)),
        )
        seconds_each = run.seconds / len(run.bounds)
        times = run.seconds, 1e3 * seconds_each, 1e6 * seconds_each / scenarios
        rows.append((case.flights, scenarios, len(run.bounds), *times))
    header = "Flights", "Scenarios", "Iterations", "Seconds", "ms an iteration", "μs a scenario"
    return "Time by rules (37)-(38)", header, rows


def _best_steps(experiments: Experiments, cases: list[Case]) -> Contents:
    return (
        f"The best first step of {', '.join(map(str, experiments.params.tuning_steps))}",
        ("Flights", "alpha = beta", "kappa = nu"),
        [(case.flights, str(experiments.best_alpha(case)), str(DEFAULT_DIVISOR)) for case in cases],
    )

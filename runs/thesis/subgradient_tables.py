"""Tables 21 to 24 and 30 to 33: the subgradient method's steps, bounds and times."""

from collections.abc import Iterator

from runs.thesis.data import Case, instance_of
from runs.thesis.lab import Ascent, Lab
from runs.thesis.markdown import STAGES, below, numbered
from runs.thesis.sizes import scenario_count
from tfm_sppy.methods.subgradient.step_rules import DEFAULT_DIVISOR


def subgradient_tables(lab: Lab, first_number: int, stages: int) -> Iterator[str]:
    cases = lab.subgradient_cases(stages)
    for number, make in enumerate((_steps, _bounds, _times, _best_steps), first_number):
        title, header, rows = make(lab, cases)
        yield numbered(number, f"{title}, {STAGES[stages]}", header, rows)


def step_comparison(lab: Lab, case: Case) -> dict[float, Ascent]:
    """The thesis compares first steps over 2,000 iterations, and with three stages over 6,000."""
    iterations = 6000 if case.update_period else 2000
    return {alpha: lab.ascent(case, alpha, iterations) for alpha in lab.setting.first_steps}


Contents = tuple[str, tuple[str, ...], list[tuple[object, ...]]]


def _steps(lab: Lab, cases: list[Case]) -> Contents:
    case = cases[0]
    optimum = lab.optimum(case).upper_bound
    header = "alpha = beta", "kappa = nu", "Iterations", "Lower bound", "Below the optimum"
    return (
        f"Bounds by first step, {case.flights} flights",
        header,
        [
            (str(alpha), str(DEFAULT_DIVISOR), len(run.bounds), run.best, below(run.best, optimum))
            for alpha, run in step_comparison(lab, case).items()
        ],
    )


def _bounds(lab: Lab, cases: list[Case]) -> Contents:
    rows: list[tuple[object, ...]] = []
    for case in cases:
        optimum = lab.optimum(case).upper_bound
        runs = lab.ascent(case, lab.best_alpha(case)), lab.ascent(case, None)
        bounds = (cell for run in runs for cell in (run.best, below(run.best, optimum)))
        rows.append((case.flights, optimum, lab.rolled(case).upper_bound, *bounds))
    header = "Flights", "Optimum", "Rolling", "Rules (37)-(38)", "Below", "Default rule", "Below"
    return "Upper and lower bounds", header, rows


def _times(lab: Lab, cases: list[Case]) -> Contents:
    rows: list[tuple[object, ...]] = []
    for case in cases:
        run, scenarios = lab.ascent(case, lab.best_alpha(case)), scenario_count(instance_of(case))
        each = run.seconds / len(run.bounds)
        times = run.seconds, 1e3 * each, 1e6 * each / scenarios
        rows.append((case.flights, scenarios, len(run.bounds), *times))
    header = "Flights", "Scenarios", "Iterations", "Seconds", "ms an iteration", "µs a scenario"
    return "Time by rules (37)-(38)", header, rows


def _best_steps(lab: Lab, cases: list[Case]) -> Contents:
    return (
        f"The best first step of {', '.join(map(str, lab.setting.tuning_steps))}",
        ("Flights", "alpha = beta", "kappa = nu"),
        [(case.flights, str(lab.best_alpha(case)), str(DEFAULT_DIVISOR)) for case in cases],
    )

"""The literature's ground-holding problem, beside HiGHS on the grouped extensive form.

Costs are linear, no flight may be cancelled, and a low rate recovers at an unknown time. To time
HiGHS in a separate process, this module runs itself with an instance, a time limit, a gap and the
path of the result.
"""

import random
import sys
import tempfile
from functools import partial
from pathlib import Path

from runs.benchmark.measuring import (
    SHUTDOWN_SECONDS,
    BenchmarkParams,
    Rows,
    Trial,
    cells,
    headings,
    measure,
    time_solve,
)
from tfm_sppy import (
    Branch,
    Ensemble,
    Flight,
    Instance,
    Member,
    Options,
    Update,
    read_instance,
    read_result,
    write_instance,
    write_result,
)
from tfm_sppy.problem.result import gap_history

GAPS = (0.03, 0.01, 0.001)
_PERIODS, _FIRST_RECOVERY = 56, 16
_LOW_RATE, _HIGH_RATE = 11, 24


def textbook(params: BenchmarkParams) -> Rows:
    """The default to a gap of 0.1%, beside HiGHS on the same matrix."""
    yield ["Instance", "Method", *headings(GAPS), "Faster than HiGHS"]
    with tempfile.TemporaryDirectory() as folder:
        paths = list(params.textbook)
        for name, times, seen in (("made-up", 30, False), ("made-up-tree", 25, True)):
            paths.append(Path(folder) / f"{name}.json")
            write_instance(made_up_day(times, seen), paths[-1])
        for path in paths:
            peer = time_highs(path, params.peer_cap)
            trial = time_solve(path, 4 * params.cap, gap=GAPS[-1])
            peer_seconds, seconds = peer.seconds_to(GAPS[-1]), trial.seconds_to(GAPS[-1])
            # A peer that ran out of time gives only a floor.
            qualifier = "" if peer_seconds else "over "
            peer_seconds = peer_seconds or params.peer_cap
            ratio = f"{qualifier}{peer_seconds / seconds:.1f}" if seconds else ""
            yield [f"`{path.stem}`", "HiGHS", *cells(peer, GAPS), ""]
            yield ["", "default", *cells(trial, GAPS), ratio]


def made_up_day(recovery_times: int, seen: bool, flights: int = 1000, seed: int = 1) -> Instance:
    """Make a day on which the rate recovers in one of several consecutive periods.

    Args:
        recovery_times: The number of such periods, which are equally likely.
        seen: Whether the planner sees in each period if the rate has recovered.
        flights: The number of flights.
        seed: The seed from which their times are drawn.

    Returns:
        An instance with an ensemble, or with an update in each such period if `seen`.
    """
    rng, schedule = random.Random(seed), []
    for number in range(flights):
        enroute = rng.choice((3, 4, 4, 5, 6, 6, 7, 8, 9, 10, 12, 16))
        schedule.append(
            Flight(
                id=f"F{number}",
                departure=rng.randint(1, _PERIODS),
                enroute=enroute,
                ground_costs=tuple(range(1, 25)),
                hold_costs=tuple(range(3, 49, 3)),
                divert_cost=10_000,
            )
        )

    def member(recovery: int, probability: float) -> Member:
        rates = (_LOW_RATE if t < recovery else _HIGH_RATE for t in range(1, 2 * _PERIODS))
        return Member(probability=probability, capacity=tuple(rates))

    times = range(_FIRST_RECOVERY, _FIRST_RECOVERY + recovery_times)
    forecast: Ensemble | Update
    if not seen:
        members = tuple(member(time, 1 / len(times)) for time in times)
        return Instance(flights=tuple(schedule), forecast=Ensemble(first_period=1, members=members))
    forecast = Ensemble(first_period=1, members=(member(times[-1], 1),))
    for time in reversed(times[:-1]):
        probability = 1 / (times.stop - time)
        now = Ensemble(first_period=1, members=(member(time, 1),))
        recovered = Branch(probability=probability, forecast=now)
        not_yet = Branch(probability=1 - probability, forecast=forecast)
        forecast = Update(period=time, branches=(recovered, not_yet))
    return Instance(flights=tuple(schedule), forecast=forecast)


def time_highs(instance: Path, cap: float) -> Trial:
    """Run HiGHS's branch and cut, with its default settings, in a process of its own."""
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "result.json"
        arguments = map(str, (instance.resolve(), cap, GAPS[-1], out))
        command = [sys.executable, "-m", __spec__.name, *arguments]
        usage = measure(
            command, cap + SHUTDOWN_SECONDS, {"PYTHONPATH": str(Path(__file__).parents[2])}
        )
        result = read_result(out) if out.exists() else None
    return Trial(gap_history(result) if result else [], usage, result)


def _solve_in_highs(instance: str, cap: str, gap: str, out: str) -> None:
    from tfm_sppy.methods.grouped_form import NAME, GroupedForm
    from tfm_sppy.methods.run import begin
    from tfm_sppy.runtime.bounds import Bounds

    options = Options(gap=float(gap), time_limit=float(cap))
    run = begin(NAME, read_instance(instance), options, None, None)
    run.record_first_plan(NAME)
    form = GroupedForm(run.program, run.deadline)
    form.branch(run.evaluator, options.gap, Bounds(), partial(run.tracker.record, NAME))
    write_result(run.tracker.result(), out)


if __name__ == "__main__":
    _solve_in_highs(*sys.argv[1:])

"""What is left of a forecast at a later period."""

from collections.abc import Sequence

from tfm_sppy.errors import InputError
from tfm_sppy.problem.forecast import Ensemble, Forecast, Markov, Member, Update


def branch_taken(forecast: Forecast, branch: Sequence[int], period: int) -> Forecast:
    """The forecast down `branch`, which must settle every update before `period`."""
    for depth, index in enumerate(branch):
        if not isinstance(forecast, Update):
            after = f" after {','.join(map(str, branch[:depth]))}" if depth else ""
            raise InputError(f"--branch: the forecast has no update{after}")
        update = f"the update in period {forecast.period}"
        if forecast.period > period:
            raise InputError(f"--branch: {update} has not come by period {period}")
        if not 0 <= index < len(forecast.branches):
            raise InputError(f"--branch: {update} has branches 0 to {len(forecast.branches) - 1}")
        forecast = forecast.branches[index].forecast
    if isinstance(forecast, Update) and forecast.period < period:
        choices = (",".join(map(str, (*branch, i))) for i in (0, len(forecast.branches) - 1))
        raise InputError(
            f"the update in period {forecast.period} has come; "
            f"say how with --branch, from {' to '.join(choices)}"
        )
    return forecast


def from_period(forecast: Forecast, period: int) -> Forecast:
    """Drop the past, and count periods from `period`. The weather so far is not looked at."""
    if isinstance(forecast, Update):
        branches = tuple(
            branch.model_copy(update={"forecast": from_period(branch.forecast, period)})
            for branch in forecast.branches
        )
        return Update(period=forecast.period - period + 1, branches=branches)
    past = min(max(period - forecast.first_period, 0), len(forecast.covered))
    changes: dict[str, object] = {"first_period": forecast.first_period + past - period + 1}
    if isinstance(forecast, Ensemble):
        changes["members"] = tuple(
            member.model_copy(update={"capacity": _without(past, member)})
            for member in forecast.members
        )
    else:
        changes["periods"] = forecast.periods[past:]
    if isinstance(forecast, Markov):
        changes["initial"] = _chances_after(forecast, past)
    return forecast.model_copy(update=changes)


def _without(past: int, member: Member) -> tuple[int, ...] | dict[str, tuple[int, ...]]:
    if isinstance(member.capacity, dict):
        return {resource: own[past:] for resource, own in member.capacity.items()}
    return member.capacity[past:]


def _chances_after(weather: Markov, steps: int) -> tuple[float, ...]:
    chances = weather.initial
    for _ in range(steps):
        chances = tuple(
            sum(chance * move for chance, move in zip(chances, into_state, strict=True))
            for into_state in zip(*weather.transition, strict=True)
        )
    return chances

"""An axis of periods, marked in clock times when the instance has them."""

from matplotlib.axes import Axes

from tfm_sppy.problem.instance import Instance

_DAY = 24 * 60
_ROUND_MINUTES = (5, 15, 30, 60, 120, 180, 360, 720, _DAY)
_ROUND_PERIODS = (1, 2, 5, 10, 20, 50, 100, 200, 500)


def mark_time(axes: Axes, instance: Instance, periods: range, most_ticks: int) -> str:
    """Set the ticks, where period p spans p to p + 1, and return the axis's title."""
    axes.set_xlim(periods.start, periods.stop)
    if instance.start is None:
        step = next(s for s in _ROUND_PERIODS if len(periods) <= 2 * s * most_ticks)
        marked = [period for period in periods if period % step == 0]
        axes.set_xticks([period + 0.5 for period in marked], map(str, marked))
        return f"Period ({instance.period_minutes} minutes each)"
    span = len(periods) * instance.period_minutes
    whole_days = _DAY * -(-span // (_DAY * most_ticks))
    step = next((s for s in _ROUND_MINUTES if span <= s * most_ticks), whole_days)
    opening = instance.clock(periods.start) or instance.start
    minutes = range(-(60 * opening.hour + opening.minute) % min(step, _DAY), span + 1, step)
    clocks = [instance.clock(periods.start, minute) or opening for minute in minutes]
    axes.set_xticks(
        [periods.start + minute / instance.period_minutes for minute in minutes],
        [
            f"{c.day} {c:%b}" if step >= _DAY or c.hour == c.minute == 0 else f"{c:%H:%M}"
            for c in clocks
        ],
    )
    title = "Time" if instance.is_network else "Time at the sector"
    return f"{title} ({opening:%Z})" if opening.tzinfo else title

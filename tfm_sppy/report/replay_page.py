"""`replay.html`, and the same totals as text."""

from statistics import median

from tfm_sppy.analysis.replay.replay import Replay
from tfm_sppy.analysis.replay.savings import CONFIDENCE, FEWEST_DAYS, Saving
from tfm_sppy.files.documents import AnyPath
from tfm_sppy.report import words
from tfm_sppy.report.rendering import quiet_matplotlib, write_page

TITLES = {
    "as_scheduled": "As scheduled",
    "ration_by_schedule": "Ration-by-Schedule",
    "mean_forecast": "Mean forecast",
    "stochastic": "Stochastic",
    "hindsight": "Hindsight",
}

Rows = list[tuple[str, ...]]


def write_replay_page(replay: Replay, path: AnyPath) -> None:
    with quiet_matplotlib():
        from tfm_sppy.report.figures import canvas, daily_costs

        figures = {
            "running": canvas.as_svg(daily_costs.draw_running_totals(replay.days, TITLES)),
            "savings": canvas.as_svg(daily_costs.draw_daily_savings(replay.days)),
        }
    lost = [day for day in replay.days if day.stochastic > day.ration_by_schedule]
    write_page(
        "replay.html",
        path,
        replay=replay,
        means=replay.mean_costs,
        saving=replay.savings["ration_by_schedule"],
        totals=_totals(replay),
        savings=_savings(replay),
        lost=sorted(lost, key=lambda day: day.ration_by_schedule - day.stochastic),
        titles=TITLES,
        confidence=CONFIDENCE,
        fewest_days=FEWEST_DAYS,
        figures=figures,
    )


def replay_text(replay: Replay) -> str:
    return "\n\n".join(map(words.columns, (_totals(replay), _savings(replay))))


def _totals(replay: Replay) -> Rows:
    rows: Rows = [(words.counted(len(replay.days), "day"), "Mean", "Median", "Worst", "Total")]
    for way, mean in replay.mean_costs.items():
        costs = [getattr(day, way) for day in replay.days]
        figures = mean, median(costs), max(costs), sum(costs)
        rows.append((TITLES[way], *map(words.amount, figures)))
    return rows


def _savings(replay: Replay) -> Rows:
    interval = f"{words.chance(CONFIDENCE)} interval"
    rows: Rows = [("Stochastic against", "Mean saving", "Share", interval, "Days won", "Days lost")]
    means = replay.mean_costs
    for rival, saving in replay.savings.items():
        share = f"{saving.mean / means[rival]:.0%}" if means[rival] else "-"
        days = str(saving.days_won), str(saving.days_lost)
        rows.append((TITLES[rival], words.amount(saving.mean), share, _interval(saving), *days))
    return rows


def _interval(saving: Saving) -> str:
    return " to ".join(map(words.amount, saving.interval)) if saving.interval else "too few days"

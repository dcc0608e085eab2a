"""The page `replay.html`, and the same totals as text for the terminal."""

import textwrap
from statistics import median

from tfm_sppy.analysis.comparison import RIVALS
from tfm_sppy.analysis.replay.replay import Replay
from tfm_sppy.analysis.replay.savings import CONFIDENCE, FEWEST_DAYS, Saving
from tfm_sppy.files.documents import AnyPath
from tfm_sppy.report import formatting
from tfm_sppy.report.rendering import quiet_matplotlib, write_page
from tfm_sppy.wording import counted

_TITLES = {
    "as_scheduled": "As scheduled",
    "ration_by_schedule": "Plain Ration-by-Schedule",
    "collaborative": "Collaborative",
    "mean_forecast": "Mean forecast",
    "stochastic": "Stochastic",
    "hindsight": "Hindsight",
}
_IN_A_SENTENCE = {
    "as_scheduled": "flying as scheduled",
    "ration_by_schedule": "plain Ration-by-Schedule",
    "collaborative": "collaborative Ration-by-Schedule",
    "mean_forecast": "the plan for the mean forecast",
}

Rows = list[tuple[str, ...]]


def write_replay_page(replay: Replay, path: AnyPath) -> None:
    """Write the page for a replay that has finished at least one day."""
    rival = replay.strongest_rival
    with quiet_matplotlib():
        from tfm_sppy.report.figures import canvas, daily_costs

        legend = _TITLES | {"ration_by_schedule": "Plain rationing"}  # It must fit on one line.
        figures = {
            "running": canvas.as_svg(daily_costs.draw_running_totals(replay.days, legend)),
            "savings": canvas.as_svg(
                daily_costs.draw_daily_savings(replay.days, rival, _IN_A_SENTENCE[rival])
            ),
        }
    lost_days = [day for day in replay.days if day.stochastic > getattr(day, rival)]
    write_page(
        "replay.html",
        path,
        replay=replay,
        means=replay.mean_costs,
        rival=rival,
        rival_name=_IN_A_SENTENCE[rival],
        saving=replay.savings[rival],
        headline=_headline(replay),
        totals=_totals_table(replay),
        savings=_savings_table(replay),
        lost_days=sorted(lost_days, key=lambda day: getattr(day, rival) - day.stochastic),
        titles=_TITLES,
        figures=figures,
    )


def replay_text(replay: Replay) -> str:
    """Return the page's headline and its two tables of totals as text."""
    tables = map(formatting.text_table, (_totals_table(replay), _savings_table(replay)))
    return "\n\n".join((textwrap.fill(_headline(replay), 100, break_on_hyphens=False), *tables))


def _headline(replay: Replay) -> str:
    """Say how the stochastic plan did against its strongest rival, and how sure that is."""
    rival, means = replay.strongest_rival, replay.mean_costs
    saving = replay.savings[rival]
    planners = ("stochastic", rival)
    mean_costs = " against ".join(formatting.amount(means[planner]) for planner in planners)
    median_costs = " against ".join(
        formatting.amount(_median_cost(replay, planner)) for planner in planners
    )
    text = (
        f"The strongest rival was {_IN_A_SENTENCE[rival]}. The stochastic plan's mean day cost "
        f"{mean_costs}, and its median day {median_costs}. It won "
        f"{counted(saving.days_won, 'day')} and lost {saving.days_lost:,}."
    )
    if saving.interval is None:
        return f"{text} An interval for the mean saving needs at least {FEWEST_DAYS} days."
    low, high = map(formatting.amount, saving.interval)
    confidence = formatting.percentage(CONFIDENCE)
    text += f" With {confidence} confidence, the mean saving is between {low} and {high}."
    doubt = " That includes no saving, so these days do not show which is cheaper."
    return text + doubt if saving.in_doubt else text


def _median_cost(replay: Replay, planner: str) -> float:
    return float(median(getattr(day, planner) for day in replay.days))


def _totals_table(replay: Replay) -> Rows:
    rows: Rows = [(counted(len(replay.days), "day"), "Mean", "Median", "Worst", "Total")]
    means = replay.mean_costs
    for planner in ("stochastic", *_strongest_first(replay), "hindsight"):
        costs = [getattr(day, planner) for day in replay.days]
        statistics = means[planner], median(costs), max(costs), sum(costs)
        rows.append((_TITLES[planner], *map(formatting.amount, statistics)))
    return rows


def _savings_table(replay: Replay) -> Rows:
    interval = f"{formatting.percentage(CONFIDENCE)} interval"
    rows: Rows = [("Stochastic against", "Mean saving", "Share", interval, "Days won", "Days lost")]
    means, savings = replay.mean_costs, replay.savings
    for rival in _strongest_first(replay):
        saving = savings[rival]
        share = f"{saving.mean / means[rival]:.0%}" if means[rival] else "-"
        days = str(saving.days_won), str(saving.days_lost)
        rows.append(
            (_TITLES[rival], formatting.amount(saving.mean), share, _interval(saving), *days)
        )
    return rows


def _strongest_first(replay: Replay) -> list[str]:
    return sorted(RIVALS, key=replay.mean_costs.__getitem__)


def _interval(saving: Saving) -> str:
    if saving.interval is None:
        return "too few days"
    doubt = " (includes no saving)" if saving.in_doubt else ""
    return " to ".join(map(formatting.amount, saving.interval)) + doubt

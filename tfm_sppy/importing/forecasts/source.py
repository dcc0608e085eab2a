"""A forecast from wherever the user has it: a table, a JSON file or an object."""

from collections.abc import Sequence
from datetime import tzinfo
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from tfm_sppy.errors import InputError
from tfm_sppy.files.documents import read_forecast
from tfm_sppy.importing.account import Account, at_lines, counted
from tfm_sppy.importing.forecasts.by_period import Layout
from tfm_sppy.importing.forecasts.readings import Draw, check_draw, scenario_count
from tfm_sppy.importing.forecasts.rows import RateRow, read_rate_rows
from tfm_sppy.importing.tables.reader import TableSource, source_name
from tfm_sppy.importing.tables.typed import DataFrame
from tfm_sppy.importing.timeline import MINUTE, Timeline, Window
from tfm_sppy.problem.flight import Flight
from tfm_sppy.problem.forecast import Forecast
from tfm_sppy.problem.limits import MAX_PERIODS

_NOTHING_TO_DRAW = "--draw span changes nothing, as only a table without members has spans to draw"


class SectorClock(NamedTuple):
    timeline: Timeline
    arrivals: Window
    zone: tzinfo | None
    """None if nothing says where the sector is."""


def load_forecast(
    source: TableSource | Forecast,
    draw: Draw,
    flights: Sequence[Flight],
    clock: SectorClock | None,
    account: Account,
) -> Forecast:
    """A table is laid out on the `clock`, over the periods in which the flights could enter."""
    check_draw(draw)
    if isinstance(source, str | PathLike) and _is_json(Path(source)):
        source = read_forecast(source)
    if not isinstance(source, str | PathLike | DataFrame):
        if draw == "span":
            account.warnings.append(_NOTHING_TO_DRAW)
        return source
    name = source_name(source)
    if clock is None:
        raise InputError(f"{name}: a table of clock times needs an instance with a start; use JSON")
    periods = range(min(f.entries.start for f in flights), max(f.entries.stop for f in flights))
    if len(periods) > MAX_PERIODS:
        raise InputError(
            f"{name}: the flights need a forecast for {len(periods):,} periods, "
            f"which is past the limit of {MAX_PERIODS:,} periods"
        )
    rows = read_rate_rows(source, clock.arrivals, clock.zone, account)
    layout = Layout(clock.timeline, periods, account)
    _warn_of_lost_spans(rows, layout)
    if not any(row.member for row in rows):
        return _drawn_by_span(rows, layout) if draw == "span" else _drawn_by_period(rows, layout)
    if draw == "span":
        account.warnings.append(_NOTHING_TO_DRAW)
    ensemble = layout.ensemble(rows)
    account.notes.append(f"Forecast: an ensemble of {counted(len(ensemble.members), 'member')}.")
    return ensemble


def _drawn_by_period(rows: list[RateRow], layout: Layout) -> Forecast:
    weather = layout.independent(rows)
    states = [sum(chance > 0 for chance in period.probability) for period in weather.periods]
    uncertain = sum(count > 1 for count in states)
    layout.account.notes.append(
        f"Forecast: {counted(len(states), 'period')}, {uncertain:,} of them uncertain; "
        f"{scenario_count(states)}."
    )
    if uncertain:
        layout.account.notes.append(
            f"The rate is drawn anew every {layout.timeline.period_minutes} minutes "
            "(--draw period). If one rate holds for a whole span, give --draw span."
        )
    return weather


def _drawn_by_span(rows: list[RateRow], layout: Layout) -> Forecast:
    weather = layout.drawn_by_span(rows)
    layout.account.notes += [
        f"Forecast: {counted(len(weather.covered), 'period')}; "
        f"{counted(len(weather.members), 'scenario')}.",
        "Each span's rate is drawn once, for its whole length (--draw span).",
    ]
    return weather


def _is_json(path: Path) -> bool:
    if path.suffix.lower() == ".json":
        return True
    try:
        if not path.is_file():  # Looking into a pipe would use it up.
            return False
        with path.open("rb") as file:
            return file.read(256).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{")
    except OSError:
        return False  # The table reader reports it.


def _warn_of_lost_spans(rows: list[RateRow], layout: Layout) -> None:
    """Warn of spans that fall between periods, and of a table whose spans all miss them."""
    half = layout.timeline.period_minutes * MINUTE / 2
    middles = [begins + half for begins in layout.beginnings]
    spans = {row.span for row in rows if row.span}
    lost = {span for span in spans if not any(map(span.holds, middles))}
    if lost != spans:
        lost = {span for span in lost if middles[0] < span.opens < middles[-1]}
    if lines := [row.row.line for row in rows if row.span in lost]:
        layout.account.warnings.append(
            f"{rows[0].row.table.name}: no period that flights can use lies in the span of "
            f"{at_lines(lines)}"
        )

"""A forecast from wherever the user has it: a table, a JSON file or an object."""

from collections.abc import Mapping, Sequence
from datetime import tzinfo
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from tfm_sppy.errors import InputError
from tfm_sppy.files.documents import read_forecast
from tfm_sppy.importing.account import Account, counted
from tfm_sppy.importing.forecasts.by_period import (
    NOTHING_TO_DRAW,
    Draw,
    Layout,
    check_draw,
    scenario_count,
)
from tfm_sppy.importing.forecasts.rows import (
    ForecastTable,
    RateRow,
    read_forecast_table,
    read_rate_rows,
)
from tfm_sppy.importing.tables.reader import TableSource
from tfm_sppy.importing.tables.typed import DataFrame
from tfm_sppy.importing.timeline import Timeline, Window
from tfm_sppy.problem.flight import Flight
from tfm_sppy.problem.forecast import Forecast

_NEEDS_A_START = "a table of clock times needs an instance with a start; use JSON"


class SectorClock(NamedTuple):
    timeline: Timeline
    arrivals: Window
    zone: tzinfo | None
    """None if nothing says where the sector is."""


def open_forecast(
    source: TableSource | ForecastTable | Forecast, columns: str | Mapping[str, str] = ""
) -> ForecastTable | Forecast:
    if isinstance(source, str | PathLike) and _is_json(Path(source)):
        return read_forecast(source)
    return (
        read_forecast_table(source, columns)
        if isinstance(source, str | PathLike | DataFrame)
        else source
    )


def load_forecast(
    source: TableSource | ForecastTable | Forecast,
    draw: Draw,
    flights: Sequence[Flight],
    clock: SectorClock | None,
    account: Account,
) -> Forecast:
    """A table is laid out on the `clock`, over the periods in which the flights could enter."""
    check_draw(draw)
    if clock is None and isinstance(source, str | PathLike) and not _is_json(Path(source)):
        raise InputError(f"{Path(source)}: {_NEEDS_A_START}")
    source = open_forecast(source)
    if not isinstance(source, ForecastTable):
        if draw == "span":
            account.warnings.append(NOTHING_TO_DRAW)
        return source
    name = source.header.name
    if source.names_resources:
        raise InputError(f"{name}: a table with a resource column is for a network with a start")
    if clock is None:
        raise InputError(f"{name}: {_NEEDS_A_START}")
    periods = range(min(f.entries.start for f in flights), max(f.entries.stop for f in flights))
    layout = Layout.checked(name, clock.timeline, periods, account)
    rows = read_rate_rows(source, clock.arrivals, clock.zone, account)
    layout.warn_of_lost_spans(rows)
    if not any(row.member for row in rows):
        return _drawn_by_span(rows, layout) if draw == "span" else _drawn_by_period(rows, layout)
    if draw == "span":
        account.warnings.append(NOTHING_TO_DRAW)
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

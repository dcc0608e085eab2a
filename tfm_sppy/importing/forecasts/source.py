"""Load a single sector's forecast from a table, a JSON file or an object."""

from collections.abc import Mapping, Sequence
from datetime import tzinfo
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from tfm_sppy.errors import InputError
from tfm_sppy.files.documents import read_forecast
from tfm_sppy.importing.account import Account
from tfm_sppy.importing.forecasts.by_period import (
    NOTHING_TO_DRAW,
    Draw,
    PeriodGrid,
    check_draw,
    describe_scenario_count,
)
from tfm_sppy.importing.forecasts.rows import (
    ForecastTable,
    RateRow,
    read_forecast_table,
    read_rate_rows,
)
from tfm_sppy.importing.tables.dataframes import DataFrame
from tfm_sppy.importing.tables.reader import TableSource
from tfm_sppy.importing.timeline import Timeline, Window
from tfm_sppy.problem.flight import Flight, periods_of_entry
from tfm_sppy.problem.forecast import Forecast
from tfm_sppy.wording import counted

_NEEDS_A_START = "a table of clock times needs an instance with a start; use JSON"


class SectorClock(NamedTuple):
    """What is needed to place a table's clock times in an instance's periods.

    Attributes:
        timeline: The instance's periods.
        arrivals: The time window of the flights, which gives the day for times without a date.
        zone: The zone of the sector's clock, or None if nothing says where the sector is.
    """

    timeline: Timeline
    arrivals: Window
    zone: tzinfo | None


def open_forecast(
    source: TableSource | ForecastTable | Forecast, columns: str | Mapping[str, str] = ""
) -> ForecastTable | Forecast:
    """Read a forecast far enough to tell what kind it is.

    Args:
        source: A table, a JSON file, or something that this function has already returned.
        columns: A table's own names for its columns.

    Returns:
        A `ForecastTable` for a table, and otherwise the forecast itself.
    """
    if isinstance(source, str | PathLike) and _is_json(Path(source)):
        return read_forecast(source)
    if isinstance(source, str | PathLike | DataFrame):
        return read_forecast_table(source, columns)
    return source


def load_forecast(
    source: TableSource | ForecastTable | Forecast,
    draw: Draw,
    flights: Sequence[Flight],
    clock: SectorClock | None,
    account: Account,
) -> Forecast:
    """Return a single sector's forecast, converting it to periods if it is a table.

    Args:
        source: A table, a JSON file or a forecast.
        draw: How to read a span of the table that has several rates.
        flights: A table must cover the periods in which these could enter the sector.
        clock: The instance's clock, or None if it has no start. A table needs one.
        account: Receives a note that describes the forecast, and any warnings.

    Returns:
        The forecast. A table gives an `Independent` one, or an `Ensemble` if it has members or if
        `draw` is "span".

    Raises:
        InputError: The source has a fault, or is a table that is for a network or has no clock.
    """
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
    periods = periods_of_entry(flights)
    grid = PeriodGrid.checked(name, clock.timeline, periods, account)
    rows = read_rate_rows(source, clock.arrivals, clock.zone, account)
    grid.warn_of_unused_spans(rows)
    if not any(row.member for row in rows):
        return _drawn_by_span(rows, grid) if draw == "span" else _drawn_by_period(rows, grid)
    if draw == "span":
        account.warnings.append(NOTHING_TO_DRAW)
    ensemble = grid.listed_members(rows)
    account.notes.append(f"Forecast: an ensemble of {counted(len(ensemble.members), 'member')}.")
    return ensemble


def _drawn_by_period(rows: list[RateRow], grid: PeriodGrid) -> Forecast:
    weather = grid.drawn_by_period(rows)
    states = [sum(p > 0 for p in period.probability) for period in weather.periods]
    uncertain = sum(count > 1 for count in states)
    grid.account.notes.append(
        f"Forecast: {counted(len(states), 'period')}, {uncertain:,} of them uncertain; "
        f"{describe_scenario_count(states)}."
    )
    if uncertain:
        grid.account.notes.append(
            f"The rate is drawn anew every {grid.timeline.period_minutes} minutes "
            "(--draw period). If one rate holds for a whole span, give --draw span."
        )
    return weather


def _drawn_by_span(rows: list[RateRow], grid: PeriodGrid) -> Forecast:
    weather = grid.drawn_by_span(rows)
    grid.account.notes += [
        f"Forecast: {counted(len(weather.covered), 'period')}; "
        f"{counted(len(weather.members), 'scenario')}.",
        "Each span's rate is drawn once, for its whole length (--draw span).",
    ]
    return weather


def _is_json(path: Path) -> bool:
    """Return whether a file is JSON, by its suffix or its first character."""
    if path.suffix.lower() == ".json":
        return True
    try:
        if not path.is_file():  # Looking into a pipe would use it up.
            return False
        with path.open("rb") as file:
            return file.read(256).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{")
    except OSError:
        return False  # The table reader reports it.

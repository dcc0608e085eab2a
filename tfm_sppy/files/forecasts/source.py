"""A forecast from wherever the user has it: a table, a JSON file or an object."""

import math
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from tfm_sppy.errors import InputError
from tfm_sppy.files.account import Account, at_lines, counted
from tfm_sppy.files.documents import AnyPath, read_forecast
from tfm_sppy.files.forecasts.rows import RateRow, read_rate_rows
from tfm_sppy.files.forecasts.weather import Layout
from tfm_sppy.files.timeline import MINUTE, Timeline, Window
from tfm_sppy.problem.flight import Flight
from tfm_sppy.problem.forecast import Forecast, Independent
from tfm_sppy.problem.limits import MAX_PERIODS


def load_forecast(
    source: AnyPath | Forecast,
    flights: Sequence[Flight],
    clock: tuple[Timeline, Window] | None,
    account: Account,
) -> Forecast:
    """A table is laid out on the `clock`, over the periods in which the flights could enter."""
    if not isinstance(source, str | PathLike):
        return source
    path = Path(source)
    if _is_json(path):
        return read_forecast(path)
    if clock is None:
        raise InputError(f"{path}: a table of clock times needs an instance with a start; use JSON")
    timeline, window = clock
    periods = range(min(f.entries.start for f in flights), max(f.entries.stop for f in flights))
    if len(periods) > MAX_PERIODS:
        raise InputError(
            f"{path}: the flights need a forecast for {len(periods):,} periods, "
            f"which is past the limit of {MAX_PERIODS:,} periods"
        )
    rows = read_rate_rows(path, window, timeline.zone, account)
    layout = Layout(timeline, periods, account)
    _warn_of_lost_spans(rows, layout)
    if any(row.member for row in rows):
        ensemble = layout.ensemble(rows)
        account.notes.append(
            f"Forecast: an ensemble of {counted(len(ensemble.members), 'member')}."
        )
        return ensemble
    weather = layout.independent(rows)
    account.notes.append(f"Forecast: {_describe(weather)}.")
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
            f"{rows[0].row.table.path}: no period that flights can use lies in the span of "
            f"{at_lines(lines)}"
        )


def _describe(weather: Independent) -> str:
    states = [sum(chance > 0 for chance in period.probability) for period in weather.periods]
    scenarios = math.prod(states)
    many = f"about 10^{round(math.log10(scenarios))} scenarios"
    uncertain = sum(count > 1 for count in states)
    return (
        f"{counted(len(states), 'period')}, {uncertain:,} of them uncertain; "
        f"{counted(scenarios, 'scenario') if scenarios < 10**15 else many}"
    )

"""One pass over a download: count all that it holds, and keep the few rows that may be wanted."""

import re
from collections import Counter
from dataclasses import dataclass, field
from functools import cache
from operator import itemgetter

from tfm_sppy.importing.schedules.airports import airport_code
from tfm_sppy.importing.schedules.request import Request
from tfm_sppy.importing.tables.cells import clean_code
from tfm_sppy.importing.tables.dates import DATE_PARTS, date_text, readings
from tfm_sppy.importing.tables.row import Row
from tfm_sppy.importing.tables.table import Table

# A flight can arrive two dates after it left, or one before, across the date line.
_DAYS_AROUND = 2


@dataclass
class Survey:
    airport: str | None
    """The one asked for, or else the first in the file."""
    counts: Counter[tuple[str, str]] = field(default_factory=Counter)
    """Rows, by destination and the text of their date."""
    kept: list[tuple[str, Row]] = field(default_factory=list)
    unplaced: list[int] = field(default_factory=list)
    """Lines with no destination or no date."""


def titled_airport(table: Table, role: str) -> str | None:
    """The airport that a Detailed Statistics report names above its table."""
    matches = (re.match(rf"{role} airport:.*\((\w{{3}})\)", t, re.IGNORECASE) for t in table.titles)
    return next((airport_code(match[1]) for match in matches if match), None)


def take_survey(table: Table, request: Request) -> Survey:
    """Without a `day`, only a file of one date can be used, so only the first date is kept."""
    survey, day = Survey(request.airport), request.day
    only_destination = titled_airport(table, "destination") or ""
    destination_at = table.columns.get("destination")
    date_cells = itemgetter(*(table.columns[key] for key in _date_columns(table)))
    destination_in = cache(lambda cell: airport_code(clean_code(cell)))
    date_in = cache(date_text)

    @cache
    def may_be_wanted(text: str) -> bool:
        dates = set(readings(text).values())
        if day:
            return any(abs((found - day).days) <= _DAYS_AROUND for found in dates)
        return not survey.kept or bool(dates & set(readings(survey.kept[0][0]).values()))

    for line, cells in table.lines():
        bound_for = only_destination
        if destination_at is not None:
            bound_for = destination_in(cells[destination_at])
        dated = date_in(date_cells(cells))
        if not (bound_for and dated):
            survey.unplaced.append(line)
            continue
        survey.counts[bound_for, dated] += 1
        survey.airport = survey.airport or bound_for
        if (request.network or bound_for == survey.airport) and may_be_wanted(dated):
            survey.kept.append((dated, Row(table, line, cells)))
    return survey


def _date_columns(table: Table) -> tuple[str, ...]:
    """Separate columns are preferred, since they leave no doubt which is the month."""
    return DATE_PARTS if table.columns.keys() >= set(DATE_PARTS) else ("date",)

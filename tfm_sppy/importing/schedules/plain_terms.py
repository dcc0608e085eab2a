"""The class, bounds and costs that a row gives its flight."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

from pydantic import ValidationError

from tfm_sppy.files.explain import explain
from tfm_sppy.importing.costs.terms import FlightTerms
from tfm_sppy.importing.tables.row import Row
from tfm_sppy.importing.tables.units import DURATION, HOURLY, PER_FLIGHT, SHARE, Quantity

_YES, _NO = ("yes", "y", "true", "1", "x"), ("no", "n", "false", "0")


def terms_in(row: Row) -> FlightTerms | None:
    keys = [key for key in FlightTerms.model_fields if row.text(key)]
    fields = {key: row.read(key, _parser(key, row)) for key in keys}
    try:
        return FlightTerms(**fields) if fields else None
    except ValidationError as error:
        raise row.fault(explain(error, fields, ())) from None


def _parser(key: str, row: Row) -> Callable[[str], Any]:
    if key in ("exempt", "cancellable"):
        return _yes_or_no
    if key in ("aircraft_class", "fuel_curve"):
        return str
    factor = row.table.factor(key, _quantity(key))
    if key.endswith("_costs"):
        return partial(_cost_list, row)
    return lambda text: row.amount(text) * factor


def _quantity(key: str) -> Quantity:
    if key.endswith("_minutes"):
        return DURATION
    if key in ("load_factor", "connecting_share"):
        return SHARE
    return HOURLY if key.endswith("_per_hour") else PER_FLIGHT


def _yes_or_no(text: str) -> bool:
    if text.lower() not in _YES + _NO:
        raise ValueError("should be yes or no")
    return text.lower() in _YES


def _cost_list(row: Row, text: str) -> list[float]:
    if re.search(r",\d{3}", text):
        raise ValueError("is unclear; put spaces between costs, and no commas in them")
    return [row.amount(cost) for cost in re.split(r", |[ ;|]+", text.strip("[]")) if cost]

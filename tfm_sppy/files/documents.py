"""Instances, forecasts and results as JSON files.

Faults that are best found while JSON is parsed, before the whole file is in memory.
"""

import json
import re
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError

from tfm_sppy.errors import InputError
from tfm_sppy.files.explain import explain, shown
from tfm_sppy.files.text import read_text, write_text
from tfm_sppy.problem.forecast import Forecast
from tfm_sppy.problem.instance import Instance, oldest_version
from tfm_sppy.problem.record import Record
from tfm_sppy.problem.result import Result
from tfm_sppy.problem.size_limits import (
    MAX_FLIGHTS,
    MAX_MEMBERS,
    MAX_NESTED_UPDATES,
    MAX_NETWORK_FLIGHTS,
    MAX_PERIODS,
)
from tfm_sppy.runtime.memory import collector_paused


class ObjectReader:
    """An `object_pairs_hook` that refuses a repeated key, and a list past its limit."""

    def __init__(self, most_flights: int) -> None:
        self._limits = {
            "flights": (most_flights, "flights"),
            "members": (MAX_MEMBERS, "ensemble members"),
            "periods": (MAX_PERIODS, "periods"),
        }
        self._counts = dict.fromkeys(self._limits, 0)

    def __call__(self, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            if key in found:
                raise ValueError(f"the key {key!r} is given twice in one object")
            found[key] = value
            # What a key holds is in no list. It may be a table whose keys the user named.
            if isinstance(value, dict) and (mistaken := _home_of(value)):
                self._counts[mistaken] -= 1
        if home := _home_of(found):
            self._count(home)
        elif "members" in found or "first_period" in found:
            # A forecast has ended, and the limits are for each.
            self._counts.update(members=0, periods=0)
        return found

    def _count(self, home: str) -> None:
        self._counts[home] += 1
        limit, what = self._limits[home]
        if self._counts[home] > limit:
            raise ValueError(f"{home}: past the limit of {limit:,} {what}")


def _home_of(item: dict[str, Any]) -> str | None:
    """The list that an object belongs in. The parser does not say, so its keys must."""
    if "divert_cost" in item and isinstance(item.get("id"), str):
        return "flights"
    if not isinstance(item.get("capacity"), list | dict):
        return None
    if isinstance(item.get("probability"), int | float):
        return "members"
    return "periods" if isinstance(item["capacity"], list) else None


_NEWEST_VERSIONS = {"tfm-instance": 3, "tfm-result": 2}
_MAY_BE_NETWORK = re.compile(r'"version"\s*:\s*[23]')
_DEFAULTS = {"spent_cost": 0, "departure_minute": 0, "arrival_minute": 0, "reroutes": []}
_DEFAULTS |= {"rotations": [], "limits": []}

AnyPath = str | PathLike[str]
Parsed = TypeVar("Parsed")


@collector_paused()
def read_instance(path: AnyPath) -> Instance:
    """Read an instance, or raise `InputError` with the place and the cause of the fault."""
    return _validate(path, _load_format(path, "tfm-instance"), TypeAdapter(Instance))


def read_result(path: AnyPath) -> Result:
    """Read a result or a checkpoint."""
    return _validate(path, _load_format(path, "tfm-result"), TypeAdapter(Result))


def read_forecast(path: AnyPath) -> Forecast:
    """Read a file that holds what an instance has under `forecast`."""
    return _validate(path, _load(path), TypeAdapter[Forecast](Forecast))


def write_instance(instance: Instance, path: AnyPath) -> None:
    """Write an instance, replacing any earlier file in one step."""
    document = _plain(instance)
    document["version"] = oldest_version(dict(instance))
    if instance.revision:
        document["revision"] = _plain(instance.revision, defaults=False)
    omitted = _DEFAULTS if instance.is_network else _DEFAULTS | {"crossings": []}
    for part in (document, *document["flights"]):
        for key, default in omitted.items():
            if part.get(key) == default:
                del part[key]
        for route in (part, *part.get("reroutes", ())):
            for crossing in route.get("crossings", ()):
                if crossing["periods"] == 1:
                    del crossing["periods"]
    write_text(Path(path), _layout(document) + "\n")


def write_result(result: Result, path: AnyPath) -> None:
    """Write a result, replacing any earlier file in one step."""
    document = _plain(result)
    document["plans"] = [_plain(plan, defaults=False) for plan in result.plans]
    # These two are null, not absent, when no lower bound is proved.
    bounds = {"lower_bound": result.lower_bound, "gap": result.gap}
    ordered = {key: (document | bounds).get(key, ...) for key in Result.model_fields}
    write_text(Path(path), _layout({k: v for k, v in ordered.items() if v is not ...}) + "\n")


def write_recourse(result: Result, path: AnyPath) -> None:
    """Write a network's holds and diversions on their own."""
    scenarios = [_plain(scenario) for scenario in result.recourse or ()]
    write_text(Path(path), _layout({"scenarios": scenarios}) + "\n")


def _plain(record: Record, defaults: bool = True) -> dict[str, Any]:
    return record.model_dump(mode="json", exclude_none=True, exclude_defaults=not defaults)


def _layout(value: Any, indent: str = "") -> str:
    """JSON with one flight, period or improvement on each line."""
    if not _holds_objects(value) or (indent and "id" in value):
        return json.dumps(value, allow_nan=False)
    inner = indent + " "
    if isinstance(value, dict):
        lines = (f"{inner}{json.dumps(key)}: {_layout(item, inner)}" for key, item in value.items())
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    return "[\n" + ",\n".join(inner + _layout(item, inner) for item in value) + f"\n{indent}]"


def _holds_objects(value: Any) -> bool:
    if isinstance(value, list):
        return bool(value) and isinstance(value[0], dict)
    return isinstance(value, dict) and any(
        isinstance(item, dict) or _holds_objects(item) for item in value.values()
    )


def _load(path: AnyPath) -> Any:
    text = read_text(Path(path))
    reader = ObjectReader(MAX_NETWORK_FLIGHTS if _MAY_BE_NETWORK.search(text) else MAX_FLIGHTS)
    return parse_json(path, text, reader)


def parse_json(path: AnyPath, text: str, reader: ObjectReader | None = None) -> Any:
    """Parse a file's text, or raise `InputError` with the line and the cause."""
    try:
        return json.loads(text, parse_float=_number, object_pairs_hook=reader)
    except json.JSONDecodeError as error:
        cut_short = error.pos >= len(text.rstrip()) or error.msg.startswith("Unterminated")
        found = text[error.pos : error.pos + 20].partition("\n")[0]
        cause = f"{error.msg.removesuffix(' at')}, at {found!r}"
        cause = "the file ends too soon" if cut_short else cause
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{path}: {place}: not valid JSON: {cause}") from None
    except RecursionError:
        raise _too_deep(path) from None
    except MemoryError:
        raise InputError(f"{path}: it holds more values than fit in memory") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def _number(text: str) -> float:
    """JSON has one kind of number, so 3.0 is as whole as 3."""
    number = float(text)
    return int(number) if number.is_integer() and abs(number) < 2**53 else number


def _load_format(path: AnyPath, name: str) -> Any:
    document = _load(path)
    found = document.get("format") if isinstance(document, dict) else None
    if found != name:
        has = f"its format is {shown(found)}" if isinstance(found, str) else "it names no format"
        raise InputError(f"{path}: not a {name} file: {has}")
    version, newest = document.get("version"), _NEWEST_VERSIONS[name]
    if type(version) is not int or version < 1:
        raise InputError(f"{path}: version: should be 1 to {newest}, but is {shown(version)}")
    if version > newest:
        raise InputError(
            f"{path}: format version {shown(version)} is newer than this release reads "
            f"({newest}); upgrade tfm-sppy"
        )
    return document


def _validate(path: AnyPath, document: Any, adapter: TypeAdapter[Parsed]) -> Parsed:
    try:
        return adapter.validate_python(document)
    except ValidationError as error:
        if error.errors()[0]["type"] == "recursion_loop":
            raise _too_deep(path) from None
        known_keys = sorted(set(_keys(adapter.json_schema())))
        raise InputError(f"{path}: {explain(error, document, known_keys)}") from None


def _keys(schema: dict[str, Any]) -> Iterator[str]:
    for definition in (schema, *schema.get("$defs", {}).values()):
        yield from definition.get("properties", ())


def _too_deep(path: AnyPath) -> InputError:
    return InputError(
        f"{path}: nested too deeply; the limit is {MAX_NESTED_UPDATES} nested updates"
    )

"""Read and write instances, forecasts and results as JSON. docs/formats.md has the formats."""

import json
import re
from collections.abc import Callable, Iterator, Mapping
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

_NEWEST_VERSIONS = {"tfm-instance": 3, "tfm-result": 2}
"""These are the newest versions of the formats that this release reads."""

_MAY_BE_NETWORK = re.compile(r'"version"\s*:\s*[23]')
"""A search for this chooses the limit on flights before the file is parsed."""

_OMITTED_DEFAULTS = {
    "spent_cost": 0,
    "rotations": [],
    "limits": [],
    "departure_minute": 0,
    "arrival_minute": 0,
    "reroutes": [],
}
"""These keys of an instance or a flight are not written when they have these values."""

_TOO_DEEP = f"nested too deeply; the limit is {MAX_NESTED_UPDATES} nested updates"

_encode = json.JSONEncoder(allow_nan=False).encode
"""With this option, `json.dumps` would make a new encoder for every line of a file."""

AnyPath = str | PathLike[str]
_Parsed = TypeVar("_Parsed")


@collector_paused()
def read_instance(path: AnyPath) -> Instance:
    """Read an instance from a JSON file.

    Args:
        path: The file, in any version of the format up to this release's.

    Returns:
        The instance, fully checked.

    Raises:
        InputError: The file cannot be read or is not a valid instance. The message names the place
            and the cause.
    """
    return _validate(path, _load_format(path, "tfm-instance"), TypeAdapter(Instance))


def read_result(path: AnyPath) -> Result:
    """Read a result from a JSON file.

    Args:
        path: The file, such as the `result.json` or `checkpoint.json` that a solve wrote.

    Returns:
        The result. Its plans are checked against an instance only when they are used with one.

    Raises:
        InputError: The file cannot be read or is not a valid result. The message names the place
            and the cause.
    """
    return _validate(path, _load_format(path, "tfm-result"), TypeAdapter(Result))


def read_forecast(path: AnyPath) -> Forecast:
    """Read a file that holds what an instance has under `forecast`."""
    return _validate(path, _load(path), TypeAdapter[Forecast](Forecast))


def write_instance(instance: Instance, path: AnyPath) -> None:
    """Write an instance as JSON, in the oldest version of the format that can hold it.

    Args:
        instance: The instance to write.
        path: The file. An earlier file is replaced in one step, and missing folders are made.

    Raises:
        InputError: The file cannot be written.
    """
    document = _as_dict(instance)
    document["version"] = oldest_version(dict(instance))
    if instance.revision:
        document["revision"] = _as_dict(instance.revision, defaults=False)
    _drop_defaults(document, _OMITTED_DEFAULTS)
    omitted = _OMITTED_DEFAULTS if instance.is_network else _OMITTED_DEFAULTS | {"crossings": []}
    for flight in document["flights"]:
        _drop_defaults(flight, omitted)
        for route in (flight, *flight.get("reroutes", ())):
            for crossing in route.get("crossings", ()):
                if crossing["periods"] == 1:
                    del crossing["periods"]
    _write_json(path, document)


def write_result(result: Result, path: AnyPath) -> None:
    """Write a result as JSON.

    Args:
        result: The result to write.
        path: The file. An earlier file is replaced in one step, and missing folders are made.

    Raises:
        InputError: The file cannot be written.
    """
    document = _as_dict(result)
    document["plans"] = [_as_dict(plan, defaults=False) for plan in result.plans]
    # These two are null, not absent, when no lower bound is proved.
    document |= {"lower_bound": result.lower_bound, "gap": result.gap}
    _write_json(path, {key: document[key] for key in Result.model_fields if key in document})


def write_recourse(result: Result, path: AnyPath) -> None:
    """Write a network's holds and diversions to a file of their own."""
    scenarios = [_as_dict(scenario) for scenario in result.recourse or ()]
    _write_json(path, {"scenarios": scenarios})


def parse_json(
    path: AnyPath, text: str, object_pairs_hook: Callable[..., Any] | None = None
) -> Any:
    """Parse a file's text, or raise `InputError` with the line and the cause."""
    try:
        return json.loads(text, parse_float=_parse_number, object_pairs_hook=object_pairs_hook)
    except json.JSONDecodeError as error:
        cut_short = error.pos >= len(text.rstrip()) or error.msg.startswith("Unterminated")
        excerpt = text[error.pos : error.pos + 20].partition("\n")[0]
        cause = f"{error.msg.removesuffix(' at')}, at {excerpt!r}"
        cause = "the file ends too soon" if cut_short else cause
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{path}: {place}: not valid JSON: {cause}") from None
    except RecursionError:
        raise InputError(f"{path}: {_TOO_DEEP}") from None
    except MemoryError:
        raise InputError(f"{path}: it holds more values than fit in memory") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def _load_format(path: AnyPath, name: str) -> Any:
    """Parse a file, and check that it has the named format in a version that can be read."""
    document = _load(path)
    stated_format = document.get("format") if isinstance(document, dict) else None
    if stated_format != name:
        cause = "it names no format"
        if isinstance(stated_format, str):
            cause = f"its format is {shown(stated_format)}"
        raise InputError(f"{path}: not a {name} file: {cause}")
    version = document.get("version")
    newest = _NEWEST_VERSIONS[name]
    if type(version) is not int or version < 1:
        raise InputError(f"{path}: version: should be 1 to {newest}, but is {shown(version)}")
    if version > newest:
        raise InputError(
            f"{path}: format version {shown(version)} is newer than this release reads "
            f"({newest}); upgrade tfm-sppy"
        )
    return document


def _load(path: AnyPath) -> Any:
    text = read_text(Path(path))
    checker = _ObjectChecker(MAX_NETWORK_FLIGHTS if _MAY_BE_NETWORK.search(text) else MAX_FLIGHTS)
    return parse_json(path, text, checker)


def _parse_number(text: str) -> float:
    """Read 3.0 as the integer 3, because JSON has only one kind of number."""
    number = float(text)
    return int(number) if number.is_integer() and abs(number) < 2**53 else number


class _ObjectChecker:
    """An `object_pairs_hook` that refuses a repeated key, and a list that is past its limit.

    Counting during the parse refuses an overlong list before all of it is in memory. The parser
    calls the hook for each object, innermost first, and does not say where the object stands. The
    list that it belongs to is therefore inferred from its keys.
    """

    def __init__(self, max_flights: int) -> None:
        self._limits = {
            "flights": (max_flights, "flights"),
            "members": (MAX_MEMBERS, "ensemble members"),
            "periods": (MAX_PERIODS, "periods"),
        }
        self._counts = dict.fromkeys(self._limits, 0)

    def __call__(self, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        item: dict[str, Any] = {}
        for key, value in pairs:
            if key in item:
                raise ValueError(f"the key {key!r} is given twice in one object")
            item[key] = value
            # An object that is a key's value is in no list. If it was counted, it is a table of
            # resources whose names happen to be the format's own keys.
            if isinstance(value, dict) and (miscounted := _list_of(value)):
                self._counts[miscounted] -= 1
        if list_name := _list_of(item):
            self._count(list_name)
        elif "members" in item or "first_period" in item:
            # A forecast has ended, and these two limits apply to each forecast separately.
            self._counts.update(members=0, periods=0)
        return item

    def _count(self, list_name: str) -> None:
        self._counts[list_name] += 1
        limit, what = self._limits[list_name]
        if self._counts[list_name] > limit:
            raise ValueError(f"{list_name}: past the limit of {limit:,} {what}")


def _list_of(item: dict[str, Any]) -> str | None:
    """Infer from an object's keys whether it is one of the flights, members or periods."""
    if "divert_cost" in item and isinstance(item.get("id"), str):
        return "flights"
    if not isinstance(item.get("capacity"), list | dict):
        return None
    if isinstance(item.get("probability"), int | float):
        return "members"
    return "periods" if isinstance(item["capacity"], list) else None


def _validate(path: AnyPath, document: Any, adapter: TypeAdapter[_Parsed]) -> _Parsed:
    try:
        return adapter.validate_python(document)
    except ValidationError as error:
        if error.errors()[0]["type"] == "recursion_loop":
            raise InputError(f"{path}: {_TOO_DEEP}") from None
        known_keys = sorted(set(_schema_keys(adapter.json_schema())))
        raise InputError(f"{path}: {explain(error, document, known_keys)}") from None


def _schema_keys(schema: dict[str, Any]) -> Iterator[str]:
    for definition in (schema, *schema.get("$defs", {}).values()):
        yield from definition.get("properties", ())


def _as_dict(record: Record, defaults: bool = True) -> dict[str, Any]:
    """Convert a record to JSON's types, without the fields that are None."""
    return record.model_dump(mode="json", exclude_none=True, exclude_defaults=not defaults)


def _drop_defaults(item: dict[str, Any], defaults: Mapping[str, Any]) -> None:
    for key, default in defaults.items():
        if item.get(key) == default:
            del item[key]


def _write_json(path: AnyPath, document: dict[str, Any]) -> None:
    write_text(Path(path), _format_json(document) + "\n")


def _format_json(value: Any, indent: str = "") -> str:
    """Format JSON with one flight, period or improvement on each line."""
    if not _holds_objects(value) or (indent and "id" in value):
        return _encode(value)
    inner = indent + " "
    if isinstance(value, dict):
        lines = [f"{inner}{_encode(k)}: {_format_json(item, inner)}" for k, item in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    return "[\n" + ",\n".join(inner + _format_json(item, inner) for item in value) + f"\n{indent}]"


def _holds_objects(value: Any) -> bool:
    """Return whether a value has objects within it, and so takes several lines."""
    if isinstance(value, list):
        return bool(value) and isinstance(value[0], dict)
    if isinstance(value, dict):
        # A large ensemble comes here a million times, and a loop is quicker than `any`.
        for item in value.values():
            first = item[0] if isinstance(item, list) and item else item
            if isinstance(first, dict):
                return True
    return False

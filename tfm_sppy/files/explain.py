"""Turn a failed validation into one sentence that names the place and the cause."""

import difflib
from collections.abc import Collection, Sequence
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

_EXPECTED_TYPES = {
    "tuple_type": "a list",
    "model_type": "an object",
    "model_attributes_type": "an object",
    "dict_type": "an object",
    "int_type": "a whole number",
    "float_type": "a number",
}
"""This gives JSON's word for the type that each of these pydantic errors asks for."""


def explain(error: ValidationError, document: Any, known_keys: Collection[str]) -> str:
    """Describe the first fault that pydantic found in a document.

    Args:
        error: The failed validation.
        document: The parsed data that was validated, which is used to name the place of the fault.
            With None, no place is named.
        known_keys: The format's keys, of which the nearest is suggested for an unknown key.

    Returns:
        The place and the cause, such as "flights[3].enroute (flight 'A'): should not be negative,
        but is -1".
    """
    faults = error.errors(include_url=False)
    # A misspelt key is also a missing one, and the spelling is the more useful thing to report.
    fault = next((f for f in faults if f["type"] == "extra_forbidden"), faults[0])
    steps = fault["loc"][:-1] if fault["type"] in ("extra_forbidden", "missing") else fault["loc"]
    place, cause = _place(steps, document), _cause(fault, known_keys)
    return f"{place}: {cause}" if place else cause


def shown(value: Any) -> str:
    """Return the `repr` of a value from a file, cut short enough for a message."""
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def _place(steps: Sequence[int | str], document: Any) -> str:
    """Write pydantic's location as a path, followed by the flight, aircraft or limit there."""
    place = owner = ""
    for step in steps:
        if isinstance(step, int) and isinstance(document, list):
            place += f"[{step}]"
        elif isinstance(document, dict) and step in document:
            place += f".{step}"
        else:
            continue  # This step is a tag such as a forecast's kind, and not a key in the file.
        document = document[step]
        if isinstance(document, dict) and isinstance(document.get("id"), str):
            owner = f" (flight {shown(document['id'])})"
        elif isinstance(document, dict) and isinstance(step, int):
            if steps[0] == "rotations" and isinstance(document.get("aircraft"), str):
                owner = f" (aircraft {shown(document['aircraft'])})"
            elif steps[0] == "limits" and isinstance(document.get("name"), str):
                owner = f" ({shown(document['name'])})"
    return place.removeprefix(".") + owner


def _cause(fault: ErrorDetails, known_keys: Collection[str]) -> str:
    """Reword a fault for someone who edits the file and does not know pydantic."""
    kind = fault["type"]
    if kind == "extra_forbidden":
        key = str(fault["loc"][-1])
        if key in known_keys:
            return f"the key {key!r} does not belong here"
        nearest = difflib.get_close_matches(key.lower(), known_keys, n=1, cutoff=0.6)
        return f"unknown key {shown(key)}" + (f"; did you mean {nearest[0]!r}?" if nearest else "")
    if kind == "missing":
        return f"the key {fault['loc'][-1]!r} is missing"
    if kind == "union_tag_not_found":
        return "the key 'kind' is missing"
    if kind == "union_tag_invalid":
        context = fault["ctx"]
        return f"unknown kind {shown(context['tag'])}; the kinds are {context['expected_tags']}"
    if kind == "value_error":
        return str(fault["ctx"]["error"])
    if kind == "greater_than_equal" and fault["ctx"]["ge"] == 0:
        return f"should not be negative, but is {shown(fault['input'])}"
    if fault["input"] != fault["input"]:  # Only NaN differs from itself.
        return "should be a finite number, but is NaN"
    if kind in _EXPECTED_TYPES:
        expected = f"should be {_EXPECTED_TYPES[kind]}"
    else:
        expected = fault["msg"].split(" ", 1)[-1]  # This drops the "Input" of "Input should be".
    return f"{expected}, but is {shown(fault['input'])}"

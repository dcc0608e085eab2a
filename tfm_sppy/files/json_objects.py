"""Faults that are best found while JSON is parsed, before the whole file is in memory."""

from typing import Any

from tfm_sppy.problem.limits import MAX_FLIGHTS, MAX_MEMBERS


class ObjectReader:
    """An `object_pairs_hook` that refuses a repeated key, and too many flights or members."""

    def __init__(self) -> None:
        self._flights = self._members = 0

    def __call__(self, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            if key in found:
                raise ValueError(f"the key {key!r} is given twice in one object")
            found[key] = value
        self._count(found)
        return found

    def _count(self, found: dict[str, Any]) -> None:
        if "divert_cost" in found:
            self._flights += 1
        elif "capacity" in found and isinstance(found.get("probability"), int | float):
            self._members += 1
        elif "members" in found:
            self._members = 0  # An ensemble has ended, and the limit is for each.
        if self._flights > MAX_FLIGHTS:
            raise ValueError(f"flights: past the limit of {MAX_FLIGHTS:,} flights")
        if self._members > MAX_MEMBERS:
            raise ValueError(f"members: past the limit of {MAX_MEMBERS:,} ensemble members")

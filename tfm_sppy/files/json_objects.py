"""Faults that are best found while JSON is parsed, before the whole file is in memory."""

from typing import Any

from tfm_sppy.problem.limits import MAX_MEMBERS, MAX_PERIODS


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

"""Counts, lists and users' names, as messages and pages write them."""

from collections.abc import Sequence


def counted(count: float, noun: str) -> str:
    """Write a count with its noun, like "1 flight", "2.5 flights" or "1,200 flights"."""
    number = f"{count:,.0f}" if count >= 100 else f"{round(count, 1):g}"
    return f"{number} {noun}" if number == "1" else f"{number} {noun}s"


def listed(items: Sequence[object], max_items: int = 12) -> str:
    """Join the first `max_items` items with commas, and say how many more there are."""
    shown = ", ".join(map(str, items[:max_items]))
    return shown if len(items) <= max_items else f"{shown} and {len(items) - max_items:,} more"


def printable(text: str) -> str:
    """Spell out control characters, which could drive a terminal and which no page can hold."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)

"""What an import tells its user, and the wording of counts and lists."""

from collections.abc import Sequence
from dataclasses import dataclass, field


@dataclass
class Account:
    """The account that an import gives of its work. Each step adds to it.

    Attributes:
        notes: What was read, selected and derived.
        warnings: What was skipped or assumed.
    """

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def warn_skipped(self, lines: Sequence[int], why: str) -> None:
        """Warn of the lines, if there are any. `why` continues the words "skipped 3 lines"."""
        if lines:
            self.warnings.append(f"skipped {counted(len(lines), 'line')} {why}: {at_lines(lines)}")

    def note_reserved(self, flights: int) -> None:
        """Note how many flights outside the time window keep their slots, if any do."""
        if flights:
            self.notes.append(
                f"Reserved the scheduled slots of {counted(flights, 'flight')} outside the window."
            )


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, like "1 flight" or "1,200 flights"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Sequence[object], max_items: int = 12) -> str:
    """Join the first `max_items` items with commas, and say how many more there are."""
    shown = ", ".join(map(str, items[:max_items]))
    return shown if len(items) <= max_items else f"{shown} and {len(items) - max_items:,} more"


def at_lines(lines: Sequence[int]) -> str:
    """Name the first few lines, like "line 4" or "lines 4, 9"."""
    return f"line{'' if len(lines) == 1 else 's'} {listed(lines, 5)}"

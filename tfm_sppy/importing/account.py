"""What an import tells its user, and the wording of counts and lists."""

from collections.abc import Sequence
from dataclasses import dataclass, field


@dataclass
class Account:
    """Notes say what was read, selected and derived; warnings, what was skipped or assumed."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def warn_skipped(self, lines: Sequence[int], why: str) -> None:
        if lines:
            self.warnings.append(f"skipped {counted(len(lines), 'line')} {why}: {at_lines(lines)}")

    def note_reserved(self, flights: int) -> None:
        if flights:
            self.notes.append(
                f"Reserved the scheduled slots of {counted(flights, 'flight')} outside the window."
            )


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Sequence[object], most: int = 12) -> str:
    shown = ", ".join(map(str, items[:most]))
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def at_lines(lines: Sequence[int]) -> str:
    return f"line{'' if len(lines) == 1 else 's'} {listed(lines, 5)}"

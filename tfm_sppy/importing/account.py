"""What an import tells its user."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from tfm_sppy.wording import counted, listed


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


def at_lines(lines: Sequence[int]) -> str:
    """Name the first few lines, like "line 4" or "lines 4, 9"."""
    return f"line{'' if len(lines) == 1 else 's'} {listed(lines, 5)}"

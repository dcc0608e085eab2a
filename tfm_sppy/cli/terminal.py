"""Printing for the commands. Results go to standard output, and all else to standard error."""

import sys

from tfm_sppy.wording import printable


def say(text: str) -> None:
    """Print a result or a summary on standard output."""
    print(_printable_lines(text), flush=True)


def note(text: str) -> None:
    """Print progress or an error on standard error."""
    print(_printable_lines(text), file=sys.stderr, flush=True)


def warn(text: str) -> None:
    """Print a warning on standard error."""
    note(f"warning: {text}")


def _printable_lines(text: str) -> str:
    """Spell out every control character but the ends of lines."""
    return "\n".join(map(printable, text.split("\n")))

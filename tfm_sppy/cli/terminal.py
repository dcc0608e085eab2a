"""Printing: results to standard output, everything else to standard error."""

import sys


def say(text: str) -> None:
    """Print a result or a summary."""
    print(_printable(text), flush=True)


def note(text: str) -> None:
    """Print progress, a warning or an error."""
    print(_printable(text), file=sys.stderr, flush=True)


def _printable(text: str) -> str:
    """Spell out control characters, so that a name from a file cannot steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)

"""Printing for the commands. Results go to standard output, and all else to standard error."""

import sys


def say(text: str) -> None:
    """Print a result or a summary on standard output."""
    print(_printable(text), flush=True)


def note(text: str) -> None:
    """Print progress or an error on standard error."""
    print(_printable(text), file=sys.stderr, flush=True)


def warn(text: str) -> None:
    """Print a warning on standard error."""
    note(f"warning: {text}")


def _printable(text: str) -> str:
    """Spell out control characters, so that a name from a file cannot control the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)

"""Turning templates and figures into a page, with nothing said on the terminal."""

import logging
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import jinja2

from tfm_sppy.files.documents import AnyPath
from tfm_sppy.files.text import write_text
from tfm_sppy.report import formatting

_FILTERS = (
    "amount",
    "branch_name",
    "percentage",
    "counted",
    "gap",
    "printable",
    "rough_amount",
    "expected_count",
)


def write_page(template: str, path: AnyPath, **content: Any) -> None:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {name: getattr(formatting, name) for name in _FILTERS}
    write_text(Path(path), environment.get_template(template).render(content))


@contextmanager
def quiet_matplotlib() -> Iterator[None]:
    """Load matplotlib and draw with its defaults, whatever the user's settings.

    Its complaints concern no reader: the browser supplies the fonts, and a read-only home only
    loses a cache.
    """
    log = logging.getLogger("matplotlib")
    level = log.level
    log.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            with _backend_set_aside():
                import matplotlib

            with matplotlib.rc_context():
                matplotlib.rcdefaults()
                yield
    finally:
        log.setLevel(level)


@contextmanager
def _backend_set_aside() -> Iterator[None]:
    """A notebook passes its backend to the commands it runs. If that is absent, import fails."""
    backend = None if "matplotlib" in sys.modules else os.environ.pop("MPLBACKEND", None)
    try:
        yield
    finally:
        if backend:
            os.environ["MPLBACKEND"] = backend
    if backend:
        with suppress(ValueError):
            sys.modules["matplotlib"].rcParams["backend"] = backend

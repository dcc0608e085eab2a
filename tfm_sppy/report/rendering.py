"""What the pages share: filling in a template, and running matplotlib without its warnings."""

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
from tfm_sppy.wording import counted, printable

_FILTERS = (
    formatting.amount,
    formatting.branch_name,
    formatting.expected_count,
    formatting.gap,
    formatting.percentage,
    formatting.rough_amount,
    counted,
    printable,
)
"""The templates can use these functions as filters."""


def write_page(template: str, path: AnyPath, **content: Any) -> None:
    """Fill in one of the files in `templates` with these variables, and write the page."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {function.__name__: function for function in _FILTERS}
    write_text(Path(path), environment.get_template(template).render(content))


@contextmanager
def quiet_matplotlib() -> Iterator[None]:
    """Load matplotlib, and draw silently and with its defaults whatever the user's settings."""
    # Its warnings do not matter here: the browser supplies the fonts, and a read-only home folder
    # only loses a cache.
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
    """Hide the variable `MPLBACKEND` while matplotlib is imported."""
    # A notebook passes its backend to the commands that it runs, and the import would fail if that
    # backend were not installed here.
    backend = None if "matplotlib" in sys.modules else os.environ.pop("MPLBACKEND", None)
    try:
        yield
    finally:
        if backend:
            os.environ["MPLBACKEND"] = backend
    if backend:
        with suppress(ValueError):
            sys.modules["matplotlib"].rcParams["backend"] = backend

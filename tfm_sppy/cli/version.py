"""`tfm-sppy --version`: what a bug report needs to say."""

import contextlib
import platform
from typing import Annotated

from typer import Exit, Option

from tfm_sppy.cli.terminal import say

_LIBRARIES = ("highspy", "mpi-sppy", "pyomo", "mpi4py", "mpich", "numba", "numpy", "scipy")


def _show(asked: bool) -> None:
    if not asked:
        return
    from importlib import metadata

    for package in ("tfm-sppy", *_LIBRARIES):
        # A cluster's own MPI takes the place of mpich.
        with contextlib.suppress(metadata.PackageNotFoundError):
            say(f"{package} {metadata.version(package)}")
    say(f"Python {platform.python_version()} on {platform.platform()}")
    raise Exit


def version_option(
    version: Annotated[
        bool,
        Option("--version", callback=_show, help="Show our version and the main libraries'."),
    ] = False,
) -> None:
    """Typer takes the options that precede a command from a function's signature."""

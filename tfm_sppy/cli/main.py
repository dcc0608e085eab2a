"""The commands, and the exit code for each kind of ending.

Each command imports what it needs when it runs, so that `--help` answers at once.

`tfm-sppy --version`: what a bug report needs to say.
"""

import contextlib
import io
import logging
import os
import platform
import sys
from typing import Annotated

import typer
from typer import Exit, Option

from tfm_sppy.cli.compare import compare
from tfm_sppy.cli.evaluate import evaluate
from tfm_sppy.cli.forecast import forecast
from tfm_sppy.cli.generate import generate
from tfm_sppy.cli.import_ import import_schedule
from tfm_sppy.cli.replay import replay
from tfm_sppy.cli.report import report
from tfm_sppy.cli.revise import revise
from tfm_sppy.cli.solve import SolveCommand, solve
from tfm_sppy.cli.terminal import note, say
from tfm_sppy.errors import InputError, SolverError
from tfm_sppy.runtime.launch import launched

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


app = typer.Typer(
    help="Plan air traffic under uncertain weather, and prove how good the plan is.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.callback()(version_option)
for name, command in {
    "solve": solve,
    "evaluate": evaluate,
    "import": import_schedule,
    "generate": generate,
    "compare": compare,
    "report": report,
    "revise": revise,
    "forecast": forecast,
    "replay": replay,
}.items():
    # Without a short help of its own, the list of commands cuts each sentence off at the margin.
    kind = SolveCommand if command is solve else None
    app.command(name, cls=kind, short_help=command.__doc__)(command)  # type: ignore[type-var]


def main() -> None:
    # Our arrays are too small to gain from BLAS threads, which would spin on other ranks' cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    _show_log()
    leader = launched().rank == 0
    if not leader and sys.argv[1:2] != ["solve"]:
        return
    try:
        if not leader and not _parses():
            return
        app()
    except InputError as error:
        # Some launchers end the job at the first failing exit, which must not precede the message.
        if leader:
            note(f"error: {error}")
            sys.exit(2)
    except (SolverError, MemoryError) as error:
        if leader or isinstance(error, MemoryError):  # The ranks share a `SolverError`.
            note(f"error: {str(error) or 'out of memory'}")
            sys.exit(1)


def _parses() -> bool:
    """Under mpiexec, rank 0 alone answers a usage error or `--help`."""
    group = typer.main.get_command(app)
    with contextlib.redirect_stdout(io.StringIO()), contextlib.suppress(Exception):
        group.commands["solve"].make_context("solve", sys.argv[2:])  # type: ignore[attr-defined]
        return True
    return False


def _show_log() -> None:
    log = logging.getLogger("tfm_sppy")
    log.addHandler(logging.StreamHandler())
    log.setLevel(logging.WARNING)
    logging.getLogger("tfm_sppy.kernels").setLevel(logging.INFO)  # It explains a slow first run.
    log.propagate = False

"""The list of commands, and the exit code for each way in which one can end.

Each command imports what it needs only when it runs, so that `--help` answers at once.
"""

import contextlib
import io
import logging
import os
import platform
import sys
from collections.abc import Callable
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

_COMMANDS: dict[str, Callable[..., None]] = {
    "solve": solve,
    "evaluate": evaluate,
    "import": import_schedule,
    "generate": generate,
    "compare": compare,
    "report": report,
    "revise": revise,
    "forecast": forecast,
    "replay": replay,
}
_LIBRARIES = ("highspy", "mpi-sppy", "pyomo", "mpi4py", "mpich", "numba", "numpy", "scipy")
"""`--version` lists these packages, because a bug report needs their versions."""


def main() -> None:
    """Run the command in `sys.argv`, and turn an expected error into a message and an exit code.

    Under mpiexec every rank comes here. Only `solve` uses the ranks other than rank 0, and a
    message that all of them would print is printed by rank 0 alone.
    """
    # Our arrays are too small to gain from BLAS threads, which would spin on other ranks' cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    _configure_logging()
    is_rank_0 = launched().rank == 0
    if not is_rank_0 and not _is_valid_solve():
        return
    try:
        app()
    except InputError as error:
        # Some launchers end the job at the first rank that exits with an error, which might be
        # before rank 0 has printed the message. So the other ranks exit with 0.
        if is_rank_0:
            note(f"error: {error}")
            sys.exit(2)
    except (SolverError, MemoryError) as error:
        # Every rank raises the same `SolverError`, but any one of them may run out of memory.
        if is_rank_0 or isinstance(error, MemoryError):
            note(f"error: {str(error) or 'out of memory'}")
            sys.exit(1)


def _configure_logging() -> None:
    """Send the package's warnings to standard error."""
    log = logging.getLogger("tfm_sppy")
    log.addHandler(logging.StreamHandler())
    log.setLevel(logging.WARNING)
    log.propagate = False
    # This logger says when the kernels are being compiled, which explains a slow first run.
    logging.getLogger("tfm_sppy.kernels").setLevel(logging.INFO)


def _is_valid_solve() -> bool:
    """Say, without printing, whether the command is `solve` with no usage error and no `--help`."""
    if sys.argv[1:2] != ["solve"]:
        return False
    group = typer.main.get_command(app)
    with contextlib.redirect_stdout(io.StringIO()), contextlib.suppress(Exception):
        group.commands["solve"].make_context("solve", sys.argv[2:])  # type: ignore[attr-defined]
        return True
    return False


def _print_versions(requested: bool) -> None:
    """Print the versions of this package, its main libraries and Python, and then exit."""
    if not requested:
        return
    from importlib import metadata

    for package in ("tfm-sppy", *_LIBRARIES):
        # The package mpich is absent where a cluster's own MPI takes its place.
        with contextlib.suppress(metadata.PackageNotFoundError):
            say(f"{package} {metadata.version(package)}")
    say(f"Python {platform.python_version()} on {platform.platform()}")
    raise Exit


def _global_options(
    version: Annotated[
        bool,
        Option(
            "--version",
            callback=_print_versions,
            help="Show the versions of tfm-sppy and its main libraries.",
        ),
    ] = False,
) -> None:
    """Declare the options that precede a command, which Typer reads from this signature."""


def _build_app() -> typer.Typer:
    application = typer.Typer(
        help="Plan air traffic under uncertain weather, and prove how good the plan is.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    application.callback()(_global_options)
    for name, command in _COMMANDS.items():
        command_class = SolveCommand if command is solve else None
        # Without `short_help`, the list of commands would cut each sentence off at the margin.
        application.command(name, cls=command_class, short_help=command.__doc__)(command)
    return application


app = _build_app()

"""The command `tfm-sppy solve`."""

import logging
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Option
from typer.core import TyperCommand

from tfm_sppy.cli.compare import FAIR_HELP
from tfm_sppy.cli.mpiexec import relaunch
from tfm_sppy.cli.watchdog import catch_signals
from tfm_sppy.errors import InputError
from tfm_sppy.runtime.launch import launched, starting_up
from tfm_sppy.runtime.memory import collector_paused

_OPTION_GROUPS = {
    "What to solve": ("method", "stages", "constraints", "fair", "start-from", "next-revision"),
    "When to stop": ("gap", "time-limit", "max-iterations"),
    "Output": ("out", "report", "verbose", "help"),
    "Cores and ranks": ("threads", "ranks"),
    "Large forecasts": ("seed", "proved"),
    "The wheel": ("spokes", "bundles", "default-rho", "extension", "extension-options"),
    "The rolling horizon": ("pd", "fupd"),
    "The subgradient method": ("step-rule", "tie", "alpha", "kappa", "beta", "nu", "rho"),
}
"""The headings of `solve --help`, with the flags that each one lists."""

_NOT_FOR_THE_METHOD = ("instance", "out", "method", "ranks", "report", "verbose", "extension")
"""Every other parameter of the command is the field of `Options` that has the same name."""


class SolveCommand(TyperCommand):
    """A command whose help lists the options in groups, since `solve` has so many."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """Write a section of the help for each group, and a last one for any other options."""
        # The flags are the keys, since some versions of click give --help another name.
        unlisted = {
            param.opts[0].removeprefix("--"): param.get_help_record(ctx)
            for param in self.get_params(ctx)
        }
        groups = {"Arguments": ("instance",), **_OPTION_GROUPS, "Other": tuple(unlisted)}
        for title, names in groups.items():
            if records := [unlisted.pop(name) for name in names if name in unlisted]:
                with formatter.section(title):
                    formatter.write_dl(records)


def solve(
    context: Context,
    instance: Annotated[Path, Argument(help="The instance to solve.")],
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the result, plan and report.")],
    method: Annotated[
        str,
        Option(
            metavar="NAME",
            help="One of wheel, lshaped, rolling, subgradient, ef, provisional, rbs and "
            "collaborative.",
        ),
    ] = "wheel",
    gap: Annotated[
        float | None,
        Option(metavar="SHARE", help="Stop at this relative gap. Default: 0.001; for ef, 0."),
    ] = None,
    time_limit: Annotated[
        float | None, Option(metavar="SECONDS", help="Stop after this long.")
    ] = None,
    max_iterations: Annotated[
        int | None, Option(metavar="N", help="Stop after this many iterations.")
    ] = None,
    stages: Annotated[int | None, Option(metavar="2", help="Ignore forecast updates.")] = None,
    start_from: Annotated[
        Path | None, Option(metavar="RESULT", help="Continue from a result, checkpoint or folder.")
    ] = None,
    constraints: Annotated[
        Path | None,
        Option(
            metavar="FILE.py",
            help="Obey the Pyomo constraints that this file's constraints(plan, instance) adds.",
        ),
    ] = None,
    ranks: Annotated[
        int | None, Option(metavar="N", min=1, help="Start mpiexec with this many ranks.")
    ] = None,
    spokes: Annotated[
        str | None,
        Option(
            metavar="LIST",
            help="Run the wheel alone, with these of lagrangian, rolling and lshaped.",
        ),
    ] = None,
    bundles: Annotated[
        str | None,
        Option(
            metavar="N|none", help="The number of bundles; none makes a model for each scenario."
        ),
    ] = None,
    default_rho: Annotated[
        float | None, Option(metavar="R", help="Run plain progressive hedging with this penalty.")
    ] = None,
    extension: Annotated[
        list[str] | None,
        Option(
            metavar="MODULE:CLASS", help="An mpi-sppy extension for the hub. It can be repeated."
        ),
    ] = None,
    extension_options: Annotated[
        Path | None, Option(metavar="FILE.json", help="Settings for the extensions.")
    ] = None,
    pd: Annotated[
        int | None, Option(metavar="PERIODS", help="The rolling horizon's window. Default: 11.")
    ] = None,
    fupd: Annotated[
        int | None, Option(metavar="PERIODS", help="The buffer after the window. Default: 2.")
    ] = None,
    next_revision: Annotated[
        int | None,
        Option(
            metavar="MINUTES",
            help="How soon the provisional method expects to plan again. Default: 120.",
        ),
    ] = None,
    step_rule: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="The step rule: auto (default), harmonic, geometric, polyak or divided.",
        ),
    ] = None,
    tie: Annotated[
        str | None,
        Option(
            metavar="mean|first",
            help="Tie the scenarios' plans to their mean or the first. Default: mean under auto.",
        ),
    ] = None,
    alpha: Annotated[
        float | None,
        Option(
            metavar="X", help="The first step of the geometric and divided rules. Default: 0.06."
        ),
    ] = None,
    kappa: Annotated[
        float | None,
        Option(metavar="X", help="The divided rule's divisor of each step. Default: 1.001."),
    ] = None,
    beta: Annotated[
        float | None, Option(metavar="X", help="The same as --alpha, for cancellations.")
    ] = None,
    nu: Annotated[
        float | None, Option(metavar="X", help="The same as --kappa, for cancellations.")
    ] = None,
    rho: Annotated[
        float | None,
        Option(
            metavar="X", help="The step ratio of the geometric and polyak rules. Default: 0.999."
        ),
    ] = None,
    seed: Annotated[
        int | None, Option(metavar="N", help="The seed for any samples of the weather.")
    ] = None,
    proved: Annotated[
        bool, Option("--proved", help="Report no statistical bound, however large the forecast.")
    ] = False,
    fair: Annotated[bool, Option("--fair", help=FAIR_HELP)] = False,
    threads: Annotated[
        int | None,
        Option(
            metavar="N",
            help="Threads to use. Default: all cores; under mpiexec, mostly one.",
        ),
    ] = None,
    verbose: Annotated[
        bool, Option("--verbose", help="Say what the solver is doing, and why.")
    ] = False,
    report: Annotated[bool, Option(help="Write report.html, which takes about a second.")] = True,
) -> None:
    """Find the plan of least expected cost, and bound how far it can be from the best."""
    if ranks:
        relaunch(ranks, method)
    with starting_up(), collector_paused():
        # Signals are caught before the solvers load, which is slow.
        signal_pipe = catch_signals()
        from tfm_sppy.cli.solve_run import solve_into

    flags: dict[str, Any] = {
        name: value
        for name, value in context.params.items()
        if value is not None and name not in _NOT_FOR_THE_METHOD
    }
    if spokes is not None:
        flags["spokes"] = [name.strip().lower() for name in spokes.split(",")]
    if bundles is not None:
        flags["bundles"] = _bundle_count(bundles)
    if extension:
        flags["extensions"] = extension
    if verbose:
        _log_verbosely()
    solve_into(out, instance, method, flags, report, signal_pipe)


def _log_verbosely() -> None:
    """Show the solver's log. Under mpiexec, each line begins with its rank."""
    rank, ranks = launched()
    prefix = f"[rank {rank}] " if ranks > 1 else ""
    log = logging.getLogger("tfm_sppy")
    log.setLevel(logging.INFO)
    for handler in log.handlers:
        handler.setFormatter(logging.Formatter(prefix + "%(message)s"))


def _bundle_count(text: str) -> int | str:
    """Read the value of `--bundles`, which is a positive number or the word none."""
    if text.lower() == "none":
        return "none"
    if not text.isdecimal() or not int(text):
        raise InputError(f"--bundles: should be a number from 1 up, or none, but is {text!r}")
    return int(text)

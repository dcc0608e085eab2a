"""`tfm-sppy solve`."""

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
    "What to solve": ("method", "stages", "constraints", "fair", "start_from", "next_revision"),
    "When to stop": ("gap", "time_limit", "max_iterations"),
    "Output": ("out", "report", "verbose", "help"),
    "Cores and ranks": ("threads", "ranks"),
    "Large forecasts": ("seed", "proved"),
    "The wheel": ("spokes", "bundles", "default_rho", "extension", "extension_options"),
    "The rolling horizon": ("pd", "fupd"),
    "The subgradient method": ("step_rule", "tie", "alpha", "kappa", "beta", "nu", "rho"),
}


class SolveCommand(TyperCommand):
    """Lists the options in groups."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        records = {param.name: param.get_help_record(ctx) for param in self.get_params(ctx)}
        for title, names in {
            "Arguments": ("instance",),
            **_OPTION_GROUPS,
            "Other": records,
        }.items():
            if listed := [records.pop(name) for name in list(names) if name in records]:
                with formatter.section(title):
                    formatter.write_dl(listed)


def solve(
    context: Context,
    instance: Annotated[Path, Argument(help="The instance to solve.")],
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the result, plan and report.")],
    method: Annotated[
        str,
        Option(
            metavar="NAME",
            help="wheel, lshaped, rolling, subgradient or ef; provisional; rbs or collaborative.",
        ),
    ] = "wheel",
    gap: Annotated[
        float | None,
        Option(metavar="SHARE", help="Stop at this relative gap. Default: 0.001; for ef, 0."),
    ] = None,
    time_limit: Annotated[float | None, Option(metavar="SECONDS", help="Stop after this.")] = None,
    max_iterations: Annotated[int | None, Option(metavar="N", help="Stop after this many.")] = None,
    stages: Annotated[int | None, Option(metavar="2", help="Ignore forecast updates.")] = None,
    start_from: Annotated[
        Path | None, Option(metavar="RESULT", help="Continue from a result, checkpoint or folder.")
    ] = None,
    constraints: Annotated[
        Path | None,
        Option(metavar="FILE.py", help="Obey what its constraints(plan, instance) adds in Pyomo."),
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
        Option(metavar="N|none", help="The wheel's bundles; none is a model for each scenario."),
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
        int | None, Option(metavar="PERIODS", help="The window's buffer. Default: 2.")
    ] = None,
    next_revision: Annotated[
        int | None,
        Option(metavar="MINUTES", help="When provisional counts on planning again. Default: 120."),
    ] = None,
    step_rule: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="The subgradient's: auto (default), harmonic, geometric, polyak or divided.",
        ),
    ] = None,
    tie: Annotated[
        str | None,
        Option(metavar="mean|first", help="What it ties scenarios to. Default: mean under auto."),
    ] = None,
    alpha: Annotated[
        float | None, Option(metavar="X", help="First step, geometric or divided. Default: 0.06.")
    ] = None,
    kappa: Annotated[
        float | None, Option(metavar="X", help="What divides each step. Default: 1.001.")
    ] = None,
    beta: Annotated[float | None, Option(metavar="X", help="--alpha for cancellations.")] = None,
    nu: Annotated[float | None, Option(metavar="X", help="--kappa for cancellations.")] = None,
    rho: Annotated[
        float | None, Option(metavar="X", help="Step ratio, geometric or polyak. Default: 0.999.")
    ] = None,
    seed: Annotated[int | None, Option(metavar="N", help="For any samples of the weather.")] = None,
    proved: Annotated[
        bool, Option("--proved", help="Report no statistical bound, however large the forecast.")
    ] = False,
    fair: Annotated[bool, Option("--fair", help=FAIR_HELP)] = False,
    threads: Annotated[
        int | None,
        Option(metavar="N", help="For the kernels. Default: all cores; under mpiexec, mostly one."),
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
        signals = catch_signals()
        from tfm_sppy.cli.solve_run import solve_into

    own = ("instance", "out", "method", "ranks", "report", "verbose", "extension")
    options: dict[str, Any] = {
        name: value
        for name, value in context.params.items()
        if value is not None and name not in own
    }
    if spokes is not None:
        options["spokes"] = [name.strip().lower() for name in spokes.split(",")]
    if bundles is not None:
        options["bundles"] = _bundle_count(bundles)
    if extension:
        options["extensions"] = extension
    if verbose:
        _show_log()
    solve_into(out, instance, method, options, report, signals)


def _show_log() -> None:
    rank, ranks = launched()
    log = logging.getLogger("tfm_sppy")
    log.setLevel(logging.INFO)
    for handler in log.handlers:
        handler.setFormatter(logging.Formatter(f"[rank {rank}] " * (ranks > 1) + "%(message)s"))


def _bundle_count(text: str) -> int | str:
    if text.lower() == "none":
        return "none"
    if not text.isdecimal() or not int(text):
        raise InputError(f"--bundles: should be a number from 1 up, or none, but is {text!r}")
    return int(text)

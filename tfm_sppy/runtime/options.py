"""The options of a solve, their validation, and the warnings for those that a method ignores."""

import os
from collections.abc import Callable, Iterator
from typing import Annotated, Any, Literal

from pydantic import Field, ValidationError

from tfm_sppy.errors import InputError
from tfm_sppy.problem.record import Record
from tfm_sppy.problem.result import Result

Spoke = Literal["lagrangian", "rolling", "lshaped"]
StepRuleName = Literal["auto", "harmonic", "geometric", "polyak", "divided"]
Tie = Literal["mean", "first"]
StepSize = Annotated[float, Field(gt=0, le=1e15)]
Divisor = Annotated[float, Field(ge=1, allow_inf_nan=False)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]

_METHOD_OPTIONS = {
    "wheel": ("spokes", "bundles", "pd", "fupd", "default_rho", "extensions", "extension_options"),
    "rolling": ("pd", "fupd"),
    "subgradient": ("pd", "fupd", "step_rule", "tie", "alpha", "kappa", "beta", "nu", "rho"),
    "lshaped": (),
    "ef": (),
    "rbs": (),
    "collaborative": (),
    "provisional": ("next_revision",),
}
"""For each of our methods, the options that it reads beyond those that all of them do."""

SINGLE_PLAN_METHODS = ("rbs", "collaborative", "provisional")
"""These methods write their own plan, even if one that is already known costs less."""


class Options(Record):
    """The options of `solve`, named as on the command line.

    Each method reads the options that concern it. Equation numbers are those of the thesis.

    Attributes:
        gap: Stop when (upper bound - lower bound) / upper bound is at most this. The default is
            0.001, or 0 for the method `ef`.
        time_limit: Stop after this many seconds, with the best plan so far.
        max_iterations: Stop after this many of the method's iterations.
        stages: With 2, ignore the forecast's updates and make one plan for all its branches.
        start_from: An earlier result, whose plan is the one to beat.
        constraints: A function that is called with a Pyomo block and the instance, and adds
            linear constraints that the plan of every branch must obey.
        seed: The seed of the solve's random numbers, such as its samples of the weather.
        proved: Whether to report no statistical bound, however large the forecast.
        fair: Whether, in a sector, to limit each carrier's planned cost to what
            Ration-by-Schedule is expected to cost it.
        threads: The threads for the compiled kernels. By default a single process uses all of its
            cores, and most ranks of an MPI job use one.
        pd: The length of the rolling horizon's window of scheduled arrivals, in periods. The
            thesis calls it PD.
        fupd: The periods after that window in which its flights may still enter the sector. The
            thesis calls it fuPD.
        next_revision: For the method `provisional`, the minutes until the plan will be made again.
        step_rule: The subgradient method's step rule. `auto` needs no tuning, `harmonic` is (34),
            `geometric` is (35), `polyak` is (36), and `divided` is (37) and (38).
        tie: What the subgradient method requires each scenario's decisions to equal: the `mean`
            over the scenarios, or those of the `first`. The default is `mean` under the `auto`
            rule, and otherwise `first`.
        alpha: The first step of the `geometric` and `divided` rules. The default is 0.06.
        kappa: What the `divided` rule divides the step by in each iteration. The default is 1.001.
        beta: The `divided` rule's first step for the multipliers of cancellations. The default is
            `alpha`.
        nu: The `divided` rule's divisor for those multipliers. The default is `kappa`.
        rho: The ratio by which the `geometric` and `polyak` rules shrink the step in each
            iteration. The default is 0.999. Progressive hedging's penalty is `default_rho`.
        spokes: The wheel's spokes, from `lagrangian`, `rolling` and `lshaped`. The default is the
            first two, and on a sector `lshaped` too when there is a fourth rank.
        bundles: The number of bundles into which the wheel splits the scenarios, shared evenly
            among the forecast's leaves. `none` makes a subproblem of each scenario.
        default_rho: The penalty of progressive hedging, which stays fixed unless an extension
            changes it.
        extensions: The hub's extensions. Each is a subclass of mpi-sppy's `Extension`, or the name
            of one as `module:Class` or `file.py:Class`.
        extension_options: Settings that the extensions find in `self.opt.options`. A dictionary
            under `cfg` becomes an mpi-sppy `Config`.
    """

    gap: Annotated[float, Field(ge=0, le=1)] = 0.001
    time_limit: Annotated[float, Field(ge=0)] | None = None
    max_iterations: Annotated[int, Field(ge=0)] | None = None
    stages: Literal[2] | None = None
    start_from: Result | None = None
    constraints: Callable[..., Any] | None = None
    seed: Annotated[int, Field(ge=0)] = 0
    proved: bool = False
    fair: bool = False
    threads: Annotated[int, Field(ge=1, le=1024)] | None = None

    pd: Annotated[int, Field(ge=1)] = 11
    fupd: Annotated[int, Field(ge=0)] = 2

    next_revision: Annotated[int, Field(ge=1, le=10**9)] = 120

    step_rule: StepRuleName = "auto"
    tie: Tie | None = None
    alpha: StepSize | None = None
    kappa: Divisor | None = None
    beta: StepSize | None = None
    nu: Divisor | None = None
    rho: Annotated[float, Field(gt=0, lt=1)] | None = None

    spokes: Annotated[tuple[Spoke, ...], Field(min_length=1)] | None = None
    bundles: Annotated[int, Field(ge=1)] | Literal["none"] | None = None
    default_rho: Annotated[float, Field(ge=1e-12, le=1e15)] | None = None
    extensions: tuple[Any, ...] = ()
    extension_options: dict[str, Any] = Field(default_factory=dict)

    @property
    def thread_count(self) -> int:
        """The value of `threads`, or by default the cores that this process may use."""
        return self.threads or available_cores()

    @property
    def runs_textbook_ph(self) -> bool:
        """Whether the hub must run textbook progressive hedging, from a cold start."""
        return bool(self.extensions or self.default_rho)

    def asks_for_cylinders(self, is_network: bool) -> bool:
        """Return whether an option of the wheel is given, so that the default must run it alone."""
        sets_window = not is_network and not self.model_fields_set.isdisjoint({"pd", "fupd"})
        sets_cylinders = self.spokes or self.bundles or self.runs_textbook_ph
        return bool(sets_cylinders or sets_window or self.max_iterations is not None)

    def gap_for(self, method: str) -> float:
        """Return the gap at which a method stops. `ef` checks the others, so its default is 0."""
        return 0.0 if method == "ef" and "gap" not in self.model_fields_set else self.gap


def check_options(options: dict[str, Any]) -> Options:
    """Validate a user's options.

    Args:
        options: Values for the fields of `Options`, by name.

    Returns:
        The options, with defaults for those that were not given.

    Raises:
        InputError: An option is unknown or has a bad value, which the message names by its flag.
    """
    try:
        return Options(**options)
    except ValidationError as error:
        fault = error.errors()[0]
        name = str(fault["loc"][0])
        if fault["type"] == "extra_forbidden":
            raise InputError(f"{name} is not an option of solve") from None
        requirement = fault["msg"].removeprefix("Input ").removeprefix("Value error, ")
        raise InputError(f"{_flag(name)}: {requirement}, but is {fault['input']!r}") from None


def unread_options(method: str, options: Options, is_network: bool) -> Iterator[str]:
    """Yield a warning for each given option that the method ignores, and say which ones read it."""
    if method not in _METHOD_OPTIONS:
        return  # Nothing is known of what another package's method reads.
    if method in SINGLE_PLAN_METHODS and options.start_from:
        yield f"--method {method} ignores --start-from; it is read by --method wheel"
    if method == "wheel" and options.extension_options and not options.extensions:
        yield "--extension-options has no effect without --extension"
    for name in Options.model_fields:
        readers = [reader for reader, names in _METHOD_OPTIONS.items() if name in names]
        is_given = name in options.model_fields_set and getattr(options, name) not in (None, (), {})
        if not (readers and is_given):
            continue
        condition = _when_wheel_ignores(name, options, is_network) if method == "wheel" else ""
        if method in readers and not condition:
            continue
        means_default_rho = name == "rho" and method == "wheel"
        subject = "the hub's penalty is --default-rho, and --rho" if means_default_rho else "it"
        others = " or ".join(reader for reader in readers if reader != method)
        ignored = f"--method {method} ignores {_flag(name)}{condition}"
        yield f"{ignored}; {subject} is read by --method {others}"


def available_cores() -> int:
    """Return the number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _when_wheel_ignores(name: str, options: Options, is_network: bool) -> str:
    """Return the words that say why this run of the wheel ignores a window's option, if it does."""
    if name == "fupd" and is_network:
        return " on a network"
    if name in ("pd", "fupd") and options.spokes and "rolling" not in options.spokes:
        return " without its rolling spoke"
    return ""


def _flag(option: str) -> str:
    return "--extension" if option == "extensions" else "--" + option.replace("_", "-")

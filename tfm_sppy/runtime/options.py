"""What a user can ask of a method. Each method reads the options that concern it."""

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


class Options(Record):
    """Options for `solve`, named as on the command line."""

    gap: Annotated[float, Field(ge=0, le=1)] = 0.001
    """Stop when (upper - lower) / upper is at most this."""
    time_limit: Annotated[float, Field(ge=0)] | None = None
    max_iterations: Annotated[int, Field(ge=0)] | None = None
    stages: Literal[2] | None = None
    """2 ignores the forecast's updates and plans once."""
    start_from: Result | None = None
    """An earlier result, whose plan is the one to beat."""
    constraints: Callable[..., Any] | None = None
    """Called with a Pyomo block and the instance, to add linear constraints on each plan."""
    seed: Annotated[int, Field(ge=0)] = 0
    proved: bool = False
    """Report no statistical bound, however large the forecast."""
    fair: bool = False
    """In a sector, ask of no carrier more than Ration-by-Schedule is expected to cost it."""
    threads: Annotated[int, Field(ge=1, le=1024)] | None = None
    """For the kernels. By default, all of this process's cores; under MPI, mostly one."""

    pd: Annotated[int, Field(ge=1)] = 11
    """The rolling horizon's window of scheduled arrivals, in periods."""
    fupd: Annotated[int, Field(ge=0)] = 2
    """The further periods in which the window's flights may enter."""

    next_revision: Annotated[int, Field(ge=1, le=10**9)] = 120
    """For the provisional method: the minutes until the plan will be made again."""

    step_rule: StepRuleName = "auto"
    """For the subgradient method. After `auto` come the thesis's (34), (35), (36) and (37)-(38)."""
    tie: Tie | None = None
    """What scenarios are drawn towards: by default the mean under `auto`, else the first one."""
    alpha: StepSize | None = None
    kappa: Divisor | None = None
    beta: StepSize | None = None
    nu: Divisor | None = None
    rho: Annotated[float, Field(gt=0, lt=1)] | None = None

    spokes: Annotated[tuple[Spoke, ...], Field(min_length=1)] | None = None
    """By default `lagrangian` and `rolling`, and `lshaped` when there is a fourth rank."""
    bundles: Annotated[int, Field(ge=1)] | Literal["none"] | None = None
    """Bundles at each leaf; `none` gives one model for each scenario."""
    default_rho: Annotated[float, Field(ge=1e-12, le=1e15)] | None = None
    """Progressive hedging keeps this penalty, unless an extension changes it."""
    extensions: tuple[Any, ...] = ()
    """The hub's extensions. Each is a subclass of mpi-sppy's `Extension`, or its name."""
    extension_options: dict[str, Any] = Field(default_factory=dict)
    """Added to `self.opt.options`. A dictionary under `cfg` becomes an mpi-sppy `Config`."""

    @property
    def thread_count(self) -> int:
        return self.threads or available_cores()

    @property
    def runs_textbook_ph(self) -> bool:
        """Whether the hub must run textbook progressive hedging, from a cold start."""
        return bool(self.extensions or self.default_rho)

    def asks_for_cylinders(self, is_network: bool) -> bool:
        """Say whether an option of the wheel is given, so that the default must run just that."""
        rolls = not is_network and not self.model_fields_set.isdisjoint({"pd", "fupd"})
        chosen = self.spokes or self.bundles or self.runs_textbook_ph
        return bool(chosen or rolls or self.max_iterations is not None)

    def gap_for(self, method: str) -> float:
        """The gap at which a method stops. `ef` checks the others, so its default is 0."""
        return 0.0 if method == "ef" and "gap" not in self.model_fields_set else self.gap


_OWN_OPTIONS = {
    "wheel": ("spokes", "bundles", "pd", "fupd", "default_rho", "extensions", "extension_options"),
    "rolling": ("pd", "fupd"),
    "subgradient": ("step_rule", "tie", "alpha", "kappa", "beta", "nu", "rho"),
    "lshaped": (),
    "ef": (),
    "rbs": (),
    "collaborative": (),
    "provisional": ("next_revision",),
}
"""For each of our methods, the options that it reads beyond those that all of them do."""


SINGLE_PLAN_METHODS = ("rbs", "collaborative", "provisional")
"""These write their own plan, even if one that is already known costs less."""


def unread_options(method: str, options: Options, is_network: bool) -> Iterator[str]:
    """Warn of each option that was given in vain, and say which methods do read it.

    Nothing is known of what another package's method reads, so that gets no warning.
    """
    if method not in _OWN_OPTIONS:
        return
    if method in SINGLE_PLAN_METHODS and options.start_from:
        yield f"--method {method} ignores --start-from; it is read by --method wheel"
    if method == "wheel" and options.extension_options and not options.extensions:
        yield "--extension-options has no effect without --extension"
    for name in Options.model_fields:
        readers = [reader for reader, names in _OWN_OPTIONS.items() if name in names]
        if (
            not readers
            or name not in options.model_fields_set
            or getattr(options, name) in (None, (), {})
        ):
            continue
        if method not in readers:
            why = ""
        elif name == "fupd" and method == "wheel" and is_network:
            why = " on a network"
        elif (
            name in ("pd", "fupd")
            and method == "wheel"
            and "rolling" not in (options.spokes or ["rolling"])
        ):
            why = " without its rolling spoke"
        else:
            continue
        mistaken = name == "rho" and method == "wheel"
        subject = "the hub's penalty is --default-rho, and --rho" if mistaken else "it"
        others = " or ".join(reader for reader in readers if reader != method)
        ignored = f"--method {method} ignores {_flag(name)}{why}"
        yield f"{ignored}; {subject} is read by --method {others}"


def _flag(option: str) -> str:
    return "--extension" if option == "extensions" else "--" + option.replace("_", "-")


def check_options(options: dict[str, Any]) -> Options:
    try:
        return Options(**options)
    except ValidationError as error:
        fault = error.errors()[0]
        flag = _flag(str(fault["loc"][0]))
        if fault["type"] == "extra_forbidden":
            raise InputError(f"{fault['loc'][0]} is not an option of solve") from None
        wanted = fault["msg"].removeprefix("Input ").removeprefix("Value error, ")
        raise InputError(f"{flag}: {wanted}, but is {fault['input']!r}") from None


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1

"""Decides which spokes run, how many ranks each cylinder gets, and how the scenarios are bundled.

This module imports neither Pyomo nor mpi-sppy, so that bad options are refused at once.
"""

import math
from typing import NamedTuple

from tfm_sppy.errors import InputError
from tfm_sppy.formulation.program import Program
from tfm_sppy.runtime.memory import check_scenarios_fit
from tfm_sppy.runtime.options import Options, Spoke
from tfm_sppy.weather.chain import ScenarioList

MAX_BUNDLES = 1024

_FEWEST_SCENARIOS = 128
"""An integer bundle with fewer scenarios is too unlike the whole forecast to be worth solving."""
_MAX_MODELS = 2**16 - 1
"""`--bundles none` is refused for more scenarios than this."""

# These estimate the memory that one scenario's model takes.
_BYTES_PER_MODEL = 100_000
_BYTES_PER_CHOICE = 3_000
_BYTES_PER_CELL = 2_000

BundleOption = int | str | None
"""The value of `--bundles`: a number, "none" for one bundle per scenario, or None if not given."""


class Layout(NamedTuple):
    """The spokes that run, and the ranks of each cylinder. The L-shaped spoke always has one."""

    spokes: tuple[Spoke, ...]
    hub_ranks: int
    lagrangian_ranks: int
    rolling_ranks: int = 1

    def ranks_of(self, spoke: Spoke) -> int:
        """Return the number of ranks that a spoke has."""
        return {"lagrangian": self.lagrangian_ranks, "rolling": self.rolling_ranks}.get(spoke, 1)

    @property
    def ranks(self) -> int:
        """The number of ranks that all the cylinders use together."""
        return self.hub_ranks + sum(map(self.ranks_of, self.spokes))

    def for_subproblems(self, count: int) -> "Layout":
        """Return the layout in which no cylinder has more ranks than there are subproblems."""
        return Layout(self.spokes, *(min(ranks, count) for ranks in self[1:]))


def lay_out(ranks: int, options: Options, network: bool = False, relaxed: bool = False) -> Layout:
    """Share the job's ranks among the cylinders.

    Args:
        ranks: The size of the job. With 1, the cylinders take turns in one process.
        options: The user's options, which may name the spokes.
        network: Whether the instance is a network.
        relaxed: Whether the bundles are linear relaxations.

    Returns:
        One rank for each cylinder, and the spare ranks where they help most.

    Raises:
        InputError: The options do not suit the instance, or there are too few ranks for them.
    """
    if isinstance(options.bundles, int) and options.bundles > MAX_BUNDLES:
        raise InputError(
            f"--bundles {options.bundles} is past the limit of {MAX_BUNDLES:,} bundles"
        )
    spokes = _spokes(ranks, options, network)
    spare = max(ranks - 1 - len(spokes), 0)
    if shares_prices(network, options):  # The spokes do most of the work.
        for_lagrangian = spare * 2 // 5
        for_rolling = (spare + 1) // 2
    elif relaxed:  # A bound from the hub's weights takes little work, and a dive takes much.
        for_lagrangian = spare // 7
        for_rolling = (spare - for_lagrangian + 1) // 2
    else:  # A bound takes as much work as an iteration of the hub.
        for_lagrangian = spare // 2
        for_rolling = 0
    for_lagrangian *= "lagrangian" in spokes
    for_rolling *= "rolling" in spokes
    for_hub = spare - for_lagrangian - for_rolling
    return Layout(spokes, 1 + for_hub, 1 + for_lagrangian, 1 + for_rolling)


def _spokes(ranks: int, options: Options, network: bool) -> tuple[Spoke, ...]:
    """Return the spokes that the user named, or else the default ones, if they can run."""
    default: tuple[Spoke, ...] = ("lagrangian", "rolling")
    if ranks >= 4 and not network and not options.runs_textbook_ph:
        default += ("lshaped",)
    spokes = tuple(dict.fromkeys(options.spokes or default))
    if network and "lshaped" in spokes:
        raise InputError("--spokes: lshaped takes only a single sector; use lagrangian,rolling")
    if options.extensions and "lagrangian" not in spokes and "lshaped" not in spokes:
        raise InputError(
            "--extension needs the lagrangian or the lshaped spoke: an extension may change the "
            "hub's models, so the hub cannot prove a bound from them"
        )
    if 1 < ranks <= len(spokes):
        raise InputError(
            f"the hub and the spokes {', '.join(spokes)} cannot run on {ranks} ranks; "
            f"use 1 rank, or {len(spokes) + 1} or more"
        )
    return spokes


def shares_prices(network: bool, options: Options) -> bool:
    """Return whether the Lagrangian spoke maximises the capacity dual and passes on its prices.

    Those who choose the bundles or rho want to study progressive hedging, so they get no such help.
    """
    studies_hedging = options.bundles or options.runs_textbook_ph
    return network and not studies_hedging and "lagrangian" in (options.spokes or ["lagrangian"])


def relaxes_bundles(program: Program, bundles: BundleOption) -> bool:
    """Return whether the bundles are solved as linear relaxations, and not as integer programs.

    Integer bundles are quicker for a sector, but only if each looks like the whole forecast.
    """
    if program.is_network or bundles == "none":
        return True
    if not isinstance(bundles, int) or bundles <= len(program.leaves):
        return False
    is_ensemble = all(isinstance(leaf.weather, ScenarioList) for leaf in program.leaves)
    return is_ensemble or program.scenario_count < bundles * _FEWEST_SCENARIOS


def bundle_counts(program: Program, layout: Layout, bundles: BundleOption) -> list[int]:
    """Return the number of bundles at each leaf.

    Unless the user has chosen, there is one for each rank of the largest cylinder, and at least
    two. A sector gets fewer if that would leave a bundle too few scenarios.
    """
    if bundles == "none":
        return [leaf.weather.scenario_count for leaf in program.leaves]
    total = bundles if isinstance(bundles, int) else max(*layout[1:], 2)
    per_leaf = math.ceil(total / len(program.leaves))
    if bundles or program.is_network:
        return [per_leaf] * len(program.leaves)
    # Scenarios split most evenly into a power of two of bundles, so round up or down to one.
    per_leaf = 1 << (per_leaf - 1).bit_length()
    limits = (max(leaf.weather.scenario_count // _FEWEST_SCENARIOS, 1) for leaf in program.leaves)
    return [min(per_leaf, 1 << (limit.bit_length() - 1)) for limit in limits]


def check_models_fit(program: Program, bundles: BundleOption) -> None:
    """Refuse bundles whose models would not fit in memory, before any time goes on sampling."""
    cells = int(program.groups.trajectories.cell.max(initial=0))
    size = _BYTES_PER_MODEL + _BYTES_PER_CHOICE * len(program.first_stage) + _BYTES_PER_CELL * cells
    if bundles == "none":
        check_scenarios_fit(program.scenario_count, "--bundles none", size, _MAX_MODELS)
    elif isinstance(bundles, int) and relaxes_bundles(program, bundles):
        models = min(bundles, program.scenario_count)
        check_scenarios_fit(models, f"--bundles {bundles}", size, bundles)

"""Which cylinders run, on how many ranks, and on how many bundles."""

import math
from typing import NamedTuple

from tfm_sppy.errors import InputError
from tfm_sppy.formulation.program import Program
from tfm_sppy.runtime.memory import check_scenarios_fit
from tfm_sppy.runtime.options import Options, Spoke
from tfm_sppy.weather.chain import ScenarioList

MAX_BUNDLES = 1024

_FEWEST_SCENARIOS = 128
"""A bundle with fewer is too unlike the whole forecast for hedging on plans."""
_MOST_MODELS = 2**16 - 1
_BYTES_PER_MODEL, _BYTES_PER_CHOICE, _BYTES_PER_CELL = 100_000, 3_000, 2_000


class Layout(NamedTuple):
    """Ranks for each cylinder. The L-shaped spoke has one."""

    spokes: tuple[Spoke, ...]
    hub_ranks: int
    lagrangian_ranks: int
    rolling_ranks: int = 1

    def ranks_of(self, spoke: Spoke) -> int:
        return {"lagrangian": self.lagrangian_ranks, "rolling": self.rolling_ranks}.get(spoke, 1)

    @property
    def ranks(self) -> int:
        return self.hub_ranks + sum(map(self.ranks_of, self.spokes))

    def for_subproblems(self, count: int) -> "Layout":
        """No cylinder can use more ranks than there are subproblems, so the rest stay idle."""
        return Layout(self.spokes, *(min(ranks, count) for ranks in self[1:]))


def lay_out(ranks: int, options: Options, network: bool = False, relaxed: bool = False) -> Layout:
    if isinstance(options.bundles, int) and options.bundles > MAX_BUNDLES:
        raise InputError(
            f"--bundles {options.bundles} is past the limit of {MAX_BUNDLES:,} bundles"
        )
    with_lshaped = ranks >= 4 and not network and not options.runs_textbook_ph
    default: tuple[Spoke, ...] = ("lagrangian", "rolling", "lshaped")
    spokes = tuple(dict.fromkeys(options.spokes or default[: 3 if with_lshaped else 2]))
    if network and "lshaped" in spokes:
        raise InputError("--spokes: lshaped takes only a single sector; use lagrangian,rolling")
    if options.extensions and "lagrangian" not in spokes and "lshaped" not in spokes:
        raise InputError(
            "--extension needs the lagrangian or the lshaped spoke: an extension may change the "
            "hub's models, so the hub cannot prove a bound from them"
        )
    spare = ranks - 1 - len(spokes)
    if ranks > 1 and spare < 0:
        raise InputError(
            f"the hub and the spokes {', '.join(spokes)} cannot run on {ranks} ranks; "
            f"use 1 rank, or {len(spokes) + 1} or more"
        )
    spare = max(spare, 0)
    if shares_prices(network, options):  # The spokes do most of the work.
        for_lagrangian = spare * 2 // 5
        for_rolling = (spare + 1) // 2
    elif relaxed:  # A bound from the hub's weights is little work, and diving is much.
        for_lagrangian = spare // 7
        for_rolling = (spare - for_lagrangian + 1) // 2
    else:  # A bound is as much work as the hub's own.
        for_lagrangian, for_rolling = spare // 2, 0
    for_lagrangian *= "lagrangian" in spokes
    for_rolling *= "rolling" in spokes
    for_hub = spare - for_lagrangian - for_rolling
    return Layout(spokes, 1 + for_hub, 1 + for_lagrangian, 1 + for_rolling)


def shares_prices(network: bool, options: Options) -> bool:
    """Say whether the Lagrangian spoke climbs the joint dual, and shares its prices with the rest.

    Those who choose the bundles or rho want to study progressive hedging, so they get no such help.
    """
    studied = options.bundles or options.runs_textbook_ph
    return network and not studied and "lagrangian" in (options.spokes or ["lagrangian"])


def relaxes_bundles(program: Program, asked: int | str | None) -> bool:
    """Plans are quicker for a sector, but only in a few bundles that each look like the whole."""
    if program.is_network or asked == "none":
        return True
    if not isinstance(asked, int) or asked <= len(program.leaves):
        return False
    listed = all(isinstance(leaf.weather, ScenarioList) for leaf in program.leaves)
    return listed or program.scenario_count < asked * _FEWEST_SCENARIOS


def bundle_counts(program: Program, layout: Layout, asked: int | str | None) -> list[int]:
    """The bundles at each leaf: as asked, or one for each rank if the forecast is large enough."""
    if asked == "none":
        return [leaf.weather.scenario_count for leaf in program.leaves]
    wanted = asked if isinstance(asked, int) else max(*layout[1:], 2)
    each = math.ceil(wanted / len(program.leaves))
    if asked or program.is_network:
        return [each] * len(program.leaves)
    # Powers of two are dealt by parity, which is the fairest deal.
    each = 1 << (each - 1).bit_length()
    affordable = (
        max(leaf.weather.scenario_count // _FEWEST_SCENARIOS, 1) for leaf in program.leaves
    )
    return [min(each, 1 << most.bit_length() - 1) for most in affordable]


def check_models_fit(program: Program, asked: int | str | None) -> None:
    """Refuse too many models now, and not after sampling."""
    cells = int(program.groups.trajectories.cell.max(initial=0))
    size = _BYTES_PER_MODEL + _BYTES_PER_CHOICE * len(program.first_stage) + _BYTES_PER_CELL * cells
    if asked == "none":
        check_scenarios_fit(program.scenario_count, "--bundles none", size, _MOST_MODELS)
    elif isinstance(asked, int) and relaxes_bundles(program, asked):
        check_scenarios_fit(min(asked, program.scenario_count), f"--bundles {asked}", size, asked)

"""Which cylinders run, on how many ranks, and on how many bundles."""

import math
from typing import NamedTuple

from tfm_sppy.errors import InputError
from tfm_sppy.formulation.program import Program
from tfm_sppy.runtime.options import Options, Spoke

MAX_BUNDLES = 1024

_FEWEST_SCENARIOS = 128
"""A bundle with fewer is too unlike the whole forecast to bound it well."""


class Layout(NamedTuple):
    """Ranks for each cylinder. The spokes that find plans have one each."""

    spokes: tuple[Spoke, ...]
    hub_ranks: int
    lagrangian_ranks: int

    def ranks_of(self, spoke: Spoke) -> int:
        return self.lagrangian_ranks if spoke == "lagrangian" else 1

    @property
    def ranks(self) -> int:
        return self.hub_ranks + sum(map(self.ranks_of, self.spokes))

    def for_subproblems(self, count: int) -> "Layout":
        """No cylinder can use more ranks than there are subproblems, so the rest stay idle."""
        return Layout(self.spokes, min(self.hub_ranks, count), min(self.lagrangian_ranks, count))


def lay_out(ranks: int, options: Options) -> Layout:
    if isinstance(options.bundles, int) and options.bundles > MAX_BUNDLES:
        raise InputError(
            f"--bundles {options.bundles} is past the limit of {MAX_BUNDLES:,} bundles"
        )
    default: tuple[Spoke, ...] = ("lagrangian", "rolling", "lshaped")
    spokes = tuple(dict.fromkeys(options.spokes or default[: 3 if ranks >= 4 else 2]))
    spare = ranks - 1 - len(spokes)
    if ranks > 1 and spare < 0:
        raise InputError(
            f"the hub and the spokes {', '.join(spokes)} cannot run on {ranks} ranks; "
            f"use 1 rank, or {len(spokes) + 1} or more"
        )
    spare = max(spare, 0)
    for_lagrangian = spare // 2 if "lagrangian" in spokes else 0
    return Layout(spokes, 1 + spare - for_lagrangian, 1 + for_lagrangian)


def bundle_counts(program: Program, layout: Layout, asked: int | None) -> list[int]:
    """The bundles at each leaf: as asked, or one for each rank if the forecast is large enough."""
    each = math.ceil((asked or max(layout.hub_ranks, 2)) / len(program.leaves))
    if asked:
        return [each] * len(program.leaves)
    # Powers of two are dealt by parity, which is the fairest deal.
    each = 1 << (each - 1).bit_length()
    affordable = (
        max(leaf.weather.scenario_count // _FEWEST_SCENARIOS, 1) for leaf in program.leaves
    )
    return [min(each, 1 << most.bit_length() - 1) for most in affordable]

"""The command `tfm-sppy generate`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from tfm_sppy.cli.terminal import say


def generate(
    out: Annotated[Path, Option(metavar="INSTANCE", help="The instance file to write.")],
    flights: Annotated[int, Option(metavar="N", help="The number of flights.")] = 30,
    periods: Annotated[
        int, Option(metavar="N", help="The periods of 15 minutes over which they arrive.")
    ] = 10,
    storm_periods: Annotated[
        int | None,
        Option(metavar="N", help="Make N periods uncertain, for 2^N scenarios. Default: all."),
    ] = None,
    congestion: Annotated[
        float, Option(metavar="X", help="0 is light traffic; 1 is congested even in good weather.")
    ] = 0.75,
    update_period: Annotated[
        int | None, Option(metavar="N", help="Update the forecast then, making three stages.")
    ] = None,
    longest_ground_delay: Annotated[
        int,
        Option(metavar="N", help="Draw each flight's longest ground delay from 0 to N periods."),
    ] = 2,
    longest_hold: Annotated[
        int, Option(metavar="N", help="Draw each flight's longest hold from 0 to N periods.")
    ] = 2,
    distinct_costs: Annotated[
        bool, Option("--distinct-costs", help="Give each flight its own costs, not its class's.")
    ] = False,
    seed: Annotated[int, Option(metavar="N", help="Another seed gives another instance.")] = 0,
    sectors: Annotated[
        int | None, Option(metavar="N", help="Make a network, with this many sectors in a grid.")
    ] = None,
    members: Annotated[
        int, Option(metavar="N", help="The number of members in a network's forecast.")
    ] = 16,
    rotations: Annotated[
        bool, Option("--rotations", help="In a network, give aircraft several flights each.")
    ] = False,
) -> None:
    """Generate a random instance: a sector like those of the thesis, or a network."""
    from tfm_sppy.files.documents import write_instance
    from tfm_sppy.generation import instances

    instance = instances.generate(
        flights=flights,
        periods=periods,
        storm_periods=storm_periods,
        congestion=congestion,
        update_period=update_period,
        longest_ground_delay=longest_ground_delay,
        longest_hold=longest_hold,
        distinct_costs=distinct_costs,
        seed=seed,
        sectors=sectors,
        members=members,
        rotations=rotations,
    )
    write_instance(instance, out)
    if sectors:
        size = f"{sectors:,} sectors, {members:,} members"
    else:
        size = f"{periods if storm_periods is None else storm_periods:,} uncertain periods"
    if rotations:
        size += f", {len(instance.rotations):,} rotations"
    stages = "two" if update_period is None else "three"
    say(f"Wrote {out}: {flights:,} flights, {size}, {stages} stages.")

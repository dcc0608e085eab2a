"""`tfm-sppy generate`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from tfm_sppy.cli.terminal import say


def generate(
    out: Annotated[Path, Option(metavar="INSTANCE", help="The instance file to write.")],
    flights: Annotated[int, Option(metavar="N", help="How many flights.")] = 30,
    periods: Annotated[
        int, Option(metavar="N", help="The periods of 15 minutes over which they arrive.")
    ] = 10,
    storm_periods: Annotated[
        int | None,
        Option(metavar="N", help="Uncertain periods, which make 2^N scenarios. Default: all."),
    ] = None,
    congestion: Annotated[
        float, Option(metavar="X", help="From 0, light, to 1, congested even in good weather.")
    ] = 0.75,
    update_period: Annotated[
        int | None, Option(metavar="N", help="Update the forecast then, making three stages.")
    ] = None,
    longest_ground_delay: Annotated[
        int, Option(metavar="N", help="Each flight's bound is drawn from 0 to N periods.")
    ] = 2,
    longest_hold: Annotated[int, Option(metavar="N", help="Likewise for holding.")] = 2,
    distinct_costs: Annotated[
        bool, Option("--distinct-costs", help="Give each flight its own costs, not its class's.")
    ] = False,
    seed: Annotated[int, Option(metavar="N", help="Another seed gives another instance.")] = 0,
    sectors: Annotated[
        int | None, Option(metavar="N", help="Make a network, with this many sectors in a grid.")
    ] = None,
    members: Annotated[int, Option(metavar="N", help="In a network's forecast.")] = 16,
    rotations: Annotated[
        bool, Option("--rotations", help="In a network, give aircraft several flights each.")
    ] = False,
) -> None:
    """Make up an instance like those of the thesis, or a network."""
    from tfm_sppy.files.documents import write_instance
    from tfm_sppy.generation import instances as generation

    instance = generation.generate(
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
    stages = "two" if update_period is None else "three"
    uncertain = periods if storm_periods is None else storm_periods
    size = (
        f"{sectors:,} sectors, {members:,} members"
        if sectors
        else f"{uncertain:,} uncertain periods"
    )
    size += f", {len(instance.rotations):,} rotations" if rotations else ""
    say(f"Wrote {out}: {flights:,} flights, {size}, {stages} stages.")

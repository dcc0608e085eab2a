"""The command `tfm-sppy import`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

from typer import Argument, Option

from tfm_sppy.cli.paths import refuse_to_overwrite
from tfm_sppy.cli.terminal import note, say, warn

if TYPE_CHECKING:
    from tfm_sppy.importing.prepare import Prepared


def _option(metavar: str, purpose: str, *names: str) -> Any:
    """Declare an option whose default is not worth showing in the help."""
    return Option(*names, metavar=metavar, help=purpose, show_default=False)


# `revise` shares these two options. The library checks the value of `--draw`, so that a caller in
# Python gets the same message.
DrawOption = Annotated[
    str,
    Option(
        metavar="period|span",
        help="Draw a forecast table's rate anew in each period, or once for each span.",
    ),
]
ForecastColumnsOption = Annotated[
    str, _option("FIELD=NAME,...", "The forecast table's own names for from, to, rate and so on.")
]


def import_schedule(
    schedule: Annotated[
        Path, Argument(help="A US on-time download or a flights table: CSV, xlsx or Parquet.")
    ],
    forecast: Annotated[Path, _option("FILE", "A table of hourly rates, or a forecast as JSON.")],
    out: Annotated[Path, _option("INSTANCE", "The instance file to write.")],
    draw: DrawOption = "period",
    airport: Annotated[
        str | None,
        _option("CODE", "The airport, if the file has several. A network takes a list, or none."),
    ] = None,
    date: Annotated[
        str | None, _option("YYYY-MM-DD", "The day of arrival, if the file has several.")
    ] = None,
    from_time: Annotated[
        str | None, _option("HH:MM", "Take arrivals from this time on.", "--from")
    ] = None,
    to_time: Annotated[
        str | None, _option("HH:MM", "Take arrivals before this time.", "--to")
    ] = None,
    now: Annotated[
        str | None, _option("TIME", "When period 1 begins. Default: before the first departure.")
    ] = None,
    carriers: Annotated[str, _option("DL,AA", "Take only these carriers.")] = "",
    columns: Annotated[
        str, _option("FIELD=NAME,...", "The schedule's own names for flight, departure and so on.")
    ] = "",
    policy: Annotated[
        Path | None, _option("FILE", "Costs, bounds and exemptions, as TOML.")
    ] = None,
    period_minutes: Annotated[
        int, Option(metavar="N", help="The length of a period in minutes.")
    ] = 15,
    timezone: Annotated[
        str | None,
        _option("ZONE", "The time zone to plan in, like Europe/Paris. Default: the airport's."),
    ] = None,
    date_order: Annotated[
        str | None, _option("mdy|dmy", "How to read 01/02/2024, if nothing in the file shows it.")
    ] = None,
    airspace: Annotated[
        Path | None, _option("FILE", "GeoJSON with the lines and outlines that the forecast names.")
    ] = None,
    detours: Annotated[
        float | None, _option("MILES", "In a network, offer reroutes this far left and right.")
    ] = None,
    name_property: Annotated[
        str | None,
        _option("KEY", "The property that holds the features' names, if it is not found."),
    ] = None,
    forecast_columns: ForecastColumnsOption = "",
    reserve: Annotated[
        bool, Option(help="Keep the scheduled slots of the flights outside the time window.")
    ] = True,
    rotations: Annotated[
        bool, Option("--rotations", help="In a network, link each aircraft's flights.")
    ] = False,
) -> None:
    """Make an instance from a schedule and a forecast. A resource column makes a network."""
    from tfm_sppy.importing import prepare

    prepared = prepare.import_schedule(
        schedule,
        forecast,
        airport=airport,
        date=date,
        from_time=from_time,
        to_time=to_time,
        now=now,
        carriers=carriers,
        policy=policy,
        period_minutes=period_minutes,
        timezone=timezone,
        date_order=cast(Any, date_order),
        columns=columns,
        draw=cast(Any, draw),
        airspace=airspace,
        detours=detours,
        name_property=name_property,
        forecast_columns=forecast_columns,
        reserve=reserve,
        rotations=rotations,
        progress=note,
    )
    write_prepared(prepared, out, inputs=(schedule, forecast, policy, airspace))


def write_prepared(prepared: "Prepared", out: Path, inputs: tuple[Path | None, ...]) -> None:
    """Write the instance and say how it was prepared."""
    from tfm_sppy.files.documents import write_instance

    refuse_to_overwrite([out], inputs)
    write_instance(prepared.instance, out)
    for warning in prepared.warnings:
        warn(warning)
    say("\n".join((*prepared.notes, f"Wrote {out}.")))

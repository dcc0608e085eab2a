"""The command `tfm-sppy forecast`."""

from pathlib import Path
from typing import Annotated, Any, cast

from typer import Argument, Option

from tfm_sppy.cli.paths import refuse_to_overwrite
from tfm_sppy.cli.terminal import say, warn

# `replay` makes forecasts too, and shares these options.
HISTORY_HELP = "A table of times and hourly arrival rates."
MembersOption = Annotated[int, Option(metavar="N", help="How many similar days make a forecast.")]
TimezoneOption = Annotated[
    str | None,
    Option(metavar="ZONE", help="The airport's time zone, if its code does not give it."),
]
DateOrderOption = Annotated[
    str | None, Option(metavar="mdy|dmy", help="How to read 01/02/2024, if nothing shows it.")
]
HistoryColumnsOption = Annotated[
    str,
    Option(metavar="FIELD=NAME,...", help="The history's own names for time, rate and so on."),
]


def forecast(
    history: Annotated[Path, Argument(help=HISTORY_HELP)],
    date: Annotated[str, Option(metavar="YYYY-MM-DD", help="The day to forecast.")],
    now: Annotated[str, Option(metavar="TIME", help="Use no row that begins later than this.")],
    out: Annotated[Path, Option(metavar="TABLE", help="The forecast table to write, as CSV.")],
    members: MembersOption = 30,
    airport: Annotated[
        str | None,
        Option(metavar="CODE", help="The airport, if the history has several or is in UTC."),
    ] = None,
    timezone: TimezoneOption = None,
    date_order: DateOrderOption = None,
    columns: HistoryColumnsOption = "",
) -> None:
    """Make a forecast from the earlier days that were most like this one so far."""
    from tfm_sppy.importing.histories.forecast_table import forecast_from_history
    from tfm_sppy.report import formatting
    from tfm_sppy.report.tables import write_csv

    refuse_to_overwrite([out], inputs=[history])
    analogues = forecast_from_history(
        history,
        date=date,
        now=now,
        members=members,
        airport=airport,
        timezone=timezone,
        date_order=cast(Any, date_order),
        columns=columns,
    )
    write_csv(analogues.rows, out)
    for warning in analogues.warnings:
        warn(warning)
    days = [
        (str(day), formatting.percentage(probability))
        for day, probability in analogues.days.items()
    ]
    table = formatting.text_table([("Like day", "Probability"), *days])
    say("\n".join((*analogues.notes, table, f"Wrote {out}.")))

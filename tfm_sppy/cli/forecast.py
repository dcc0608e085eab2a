"""`tfm-sppy forecast`."""

from pathlib import Path
from typing import Annotated, Any, cast

from typer import Argument, Option

from tfm_sppy.cli.paths import refuse_to_overwrite
from tfm_sppy.cli.terminal import note, say

HISTORY_HELP = "A table of times and hourly arrival rates."
MembersOption = Annotated[int, Option(metavar="N", help="How many like days make a forecast.")]
TimezoneOption = Annotated[
    str | None, Option(metavar="ZONE", help="The airport's clock, if its code does not give it.")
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
    now: Annotated[str, Option(metavar="TIME", help="No row that begins later is used.")],
    out: Annotated[Path, Option(metavar="TABLE", help="The forecast table to write, as CSV.")],
    members: MembersOption = 30,
    airport: Annotated[
        str | None, Option(metavar="CODE", help="Needed if the history has several, or is in UTC.")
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
    made = forecast_from_history(
        history,
        date=date,
        now=now,
        members=members,
        airport=airport,
        timezone=timezone,
        date_order=cast(Any, date_order),
        columns=columns,
    )
    write_csv(made.rows, out)
    for warning in made.warnings:
        note(f"warning: {warning}")
    days = [
        (str(day), formatting.percentage(probability)) for day, probability in made.days.items()
    ]
    table = formatting.text_table([("Like day", "Probability"), *days])
    say("\n".join((*made.notes, table, f"Wrote {out}.")))

"""The command `tfm-sppy revise`."""

from pathlib import Path
from typing import Annotated, Any, cast

from typer import Argument, Option

from tfm_sppy.cli.import_ import DrawOption, ForecastColumnsOption, write_prepared
from tfm_sppy.cli.paths import read_with_plan, result_file
from tfm_sppy.errors import InputError


def revise(
    instance: Annotated[Path, Argument(help="The instance that was solved.")],
    result: Annotated[Path, Argument(help="Its result.json, or the folder that holds it.")],
    out: Annotated[Path, Option(metavar="INSTANCE", help="The instance file to write.")],
    now: Annotated[
        str | None, Option(metavar="TIME", help="The time now, with its date if need be.")
    ] = None,
    period: Annotated[
        int | None, Option(metavar="N", help="The period that begins now, in place of --now.")
    ] = None,
    forecast: Annotated[
        Path | None,
        Option(metavar="FILE", help="A new table of rates, or JSON in which period 1 is now."),
    ] = None,
    draw: DrawOption = "period",
    forecast_columns: ForecastColumnsOption = "",
    branch: Annotated[
        str, Option(metavar="0,1", help="How each forecast update so far came out.")
    ] = "",
    holding: Annotated[
        str, Option(metavar="ID,ID", help="Flights that are holding outside the sector now.")
    ] = "",
    reopen_cancellations: Annotated[
        bool,
        Option(
            "--reopen-cancellations", help="Decide again on cancelled flights not yet due to leave."
        ),
    ] = False,
) -> None:
    """Make the instance to solve now, after following a plan until a later time."""
    from tfm_sppy.analysis.revision import revise as revising

    try:
        branch_path = [int(index) for index in _comma_separated(branch.strip("[]"))]
    except ValueError:
        raise InputError(f"--branch: {branch!r} is not a list of numbers like 0,1") from None
    result = result_file(result)
    problem, solved = read_with_plan(instance, result)
    prepared = revising.revise(
        problem,
        solved,
        now=now,
        period=period,
        forecast=forecast,
        draw=cast(Any, draw),
        forecast_columns=forecast_columns,
        branch=branch_path,
        holding=_comma_separated(holding),
        reopen_cancellations=reopen_cancellations,
    )
    write_prepared(prepared, out, inputs=(instance, result, forecast))


def _comma_separated(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]

"""The command `tfm-sppy evaluate`."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from tfm_sppy.cli.paths import read_with_plan, result_file
from tfm_sppy.cli.terminal import say


def evaluate(
    instance: Annotated[Path, Argument(help="The flights, and the forecast to evaluate under.")],
    result: Annotated[Path, Argument(help="The result to evaluate, or its run's folder.")],
    as_json: Annotated[bool, Option("--json", help="Print the figures as JSON.")] = False,
    gap: Annotated[
        float,
        Option(metavar="SHARE", help="The relative accuracy, for a network or a large forecast."),
    ] = 0.01,
    time_limit: Annotated[
        float | None, Option(metavar="SECONDS", help="Accept less accuracy after this long.")
    ] = None,
    seed: Annotated[int, Option(metavar="N", help="The seed for any samples of the weather.")] = 0,
    proved: Annotated[bool, Option("--proved", help="Give proved bounds; never sample.")] = False,
) -> None:
    """Work out a plan's expected cost, under its own forecast or another."""
    problem, solved = read_with_plan(instance, result_file(result))

    # The solvers are slow to load, so a bad file is refused first.
    from tfm_sppy.analysis.evaluation import evaluate as evaluate_plans
    from tfm_sppy.report.summary import evaluation_numbers, evaluation_text

    evaluation = evaluate_plans(
        problem, solved, gap=gap, time_limit=time_limit, seed=seed, proved=proved
    )
    if as_json:
        say(json.dumps(evaluation_numbers(evaluation), indent=1))
    else:
        say(evaluation_text(evaluation))

"""The command `tfm-sppy evaluate`."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from tfm_sppy.cli.paths import result_file
from tfm_sppy.cli.terminal import say
from tfm_sppy.errors import InputError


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
    from tfm_sppy.files.documents import read_instance, read_result
    from tfm_sppy.problem.links import require_links_kept
    from tfm_sppy.problem.plan import as_decisions
    from tfm_sppy.problem.revision import carried_over

    result = result_file(result)
    problem = read_instance(instance)
    plans = carried_over(problem, read_result(result)).plans
    try:
        require_links_kept(problem, as_decisions(problem, plans))
    except InputError as error:
        raise InputError(f"{result} does not go with {instance}: {error}") from None

    # The solvers are slow to load, so a bad file is refused first.
    from tfm_sppy.analysis.evaluation import evaluate as evaluate_plans
    from tfm_sppy.report.summary import evaluation_numbers, evaluation_text

    evaluation = evaluate_plans(
        problem, plans, gap=gap, time_limit=time_limit, seed=seed, proved=proved
    )
    if as_json:
        say(json.dumps(evaluation_numbers(evaluation), indent=1))
    else:
        say(evaluation_text(evaluation))

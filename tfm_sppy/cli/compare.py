"""The command `tfm-sppy compare`."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from tfm_sppy.cli.terminal import note, say

FAIR_HELP = "In a sector, let no carrier's planned cost exceed its cost under Ration-by-Schedule."


def compare(
    instance: Annotated[Path, Argument(help="The instance to plan for.")],
    as_json: Annotated[bool, Option("--json", help="Print the figures as JSON.")] = False,
    gap: Annotated[
        float | None,
        Option(
            metavar="SHARE",
            help="Solve to this relative gap. Default: 0.001, or 0.01 for a network or a sample.",
        ),
    ] = None,
    time_limit: Annotated[
        float | None,
        Option(
            metavar="SECONDS",
            help="Limit the total time. Default: none; 60 for a sample; 300 for a network.",
        ),
    ] = None,
    seed: Annotated[int, Option(metavar="N", help="The seed for any samples of the weather.")] = 0,
    fair: Annotated[bool, Option("--fair", help=FAIR_HELP)] = False,
) -> None:
    """Compare the stochastic plan with the schedule, today's practice and the mean forecast."""
    from tfm_sppy.files.documents import read_instance

    problem = read_instance(instance)

    # The solvers are slow to load, so a bad file is refused first.
    from tfm_sppy.analysis.comparison import compare as compare_plans
    from tfm_sppy.report.comparison_text import comparison_numbers, comparison_text

    comparison = compare_plans(
        problem, gap=gap, time_limit=time_limit, seed=seed, fair=fair, progress=note
    )
    if as_json:
        say(json.dumps(comparison_numbers(comparison), indent=1))
    else:
        say(comparison_text(comparison))

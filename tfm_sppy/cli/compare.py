"""`tfm-sppy compare`."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from tfm_sppy.cli.terminal import note, say

FAIR_HELP = "In a sector, ask of no carrier more than Ration-by-Schedule would cost it."


def compare(
    instance: Annotated[Path, Argument(help="The instance to plan for.")],
    as_json: Annotated[bool, Option("--json", help="Print the figures as JSON.")] = False,
    gap: Annotated[
        float | None,
        Option(
            metavar="SHARE",
            help="The stochastic plan's. Default: 0.001, or 0.01 for a network or a sample.",
        ),
    ] = None,
    time_limit: Annotated[
        float | None,
        Option(
            metavar="SECONDS",
            help="For all steps together. Default: none; 60 for a sample; 300 for a network.",
        ),
    ] = None,
    seed: Annotated[int, Option(metavar="N", help="For any samples of the weather.")] = 0,
    fair: Annotated[bool, Option("--fair", help=FAIR_HELP)] = False,
) -> None:
    """Price the stochastic plan beside the schedule, today's practice and the mean forecast."""
    from tfm_sppy.files.documents import read_instance

    problem = read_instance(instance)

    from tfm_sppy.analysis import comparison
    from tfm_sppy.report.comparison_text import comparison_numbers, comparison_text

    found = comparison.compare(
        problem, gap=gap, time_limit=time_limit, seed=seed, fair=fair, progress=note
    )
    say(json.dumps(comparison_numbers(found), indent=1) if as_json else comparison_text(found))

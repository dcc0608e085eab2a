"""Rebuild the thesis's tables and figures: `python -m runs.thesis [--quick] --out DIR`."""

import sys
from argparse import ArgumentParser
from dataclasses import replace
from pathlib import Path

from runs.thesis.document import build
from runs.thesis.experiments import FULL, QUICK
from tfm_sppy import InputError
from tfm_sppy.cli.terminal import note, say


def main() -> None:
    """Parse the command line, and write the page."""
    parser = ArgumentParser(
        prog="python -m runs.thesis",
        description="Rebuild the thesis's tables and figures. Run it again to resume.",
    )
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    parser.add_argument("--quick", action="store_true", help="fewer data sets and iterations")
    parser.add_argument(
        "--solves",
        type=int,
        metavar="N",
        help=f"the most scenario solves in one subgradient run (default {FULL.solves:,})",
    )
    arguments = parser.parse_args()
    params = QUICK if arguments.quick else FULL
    if arguments.solves is not None:
        params = replace(params, solves=arguments.solves)
    try:
        say(f"Wrote {build(params, arguments.out)}.")
    except (InputError, OSError) as error:
        note(f"error: {error}")
        sys.exit(2)
    except KeyboardInterrupt:
        note("Interrupted. The same command goes on from here.")
        sys.exit(130)


if __name__ == "__main__":
    main()

"""Compare the rolling horizon with the optimum: `python -m runs.thesis.distances INSTANCE...`."""

from argparse import ArgumentParser
from collections.abc import Iterable
from pathlib import Path

from runs.thesis.markdown import above, table
from tfm_sppy import InputError, read_instance, solve
from tfm_sppy.cli.terminal import say


def distances(paths: Iterable[Path]) -> str:
    """Solve each instance both ways, and return a Markdown table of the costs and times."""
    rows = []
    for path in paths:
        instance = read_instance(path)
        optimum, rolling = (
            solve(instance, "lshaped", gap=0),
            solve(instance, "rolling", pd=11, fupd=2),
        )
        costs = (
            optimum.upper_bound,
            rolling.upper_bound,
            above(rolling.upper_bound, optimum.upper_bound),
        )
        rows.append((path.stem, *costs, rolling.iterations, optimum.seconds, rolling.seconds))
    header = "Instance", "Optimum", "Rolling", "Above", "Windows", "L-shaped (s)", "Rolling (s)"
    return table(header, rows)


def main() -> None:
    """Parse the command line, and print the table."""
    parser = ArgumentParser(
        prog="python -m runs.thesis.distances",
        description="Table the rolling horizon's distance from the optimum at PD = 11, fuPD = 2.",
    )
    parser.add_argument("instances", type=Path, nargs="+", metavar="INSTANCE")
    try:
        say(distances(parser.parse_args().instances))
    except InputError as error:
        parser.exit(2, f"error: {error}\n")


if __name__ == "__main__":
    main()

"""`python -m runs.thesis.distances INSTANCE...`: the rolling horizon against the optimum."""

from argparse import ArgumentParser
from collections.abc import Iterable
from pathlib import Path

from runs.thesis.markdown import above, table
from tfm_sppy import InputError, read_instance, solve
from tfm_sppy.cli.terminal import say


def distances(paths: Iterable[Path]) -> str:
    rows = []
    for path in paths:
        instance = read_instance(path)
        best, rolled = solve(instance, "lshaped", gap=0), solve(instance, "rolling", pd=11, fupd=2)
        costs = best.upper_bound, rolled.upper_bound, above(rolled.upper_bound, best.upper_bound)
        rows.append((path.stem, *costs, rolled.iterations, best.seconds, rolled.seconds))
    header = "Instance", "Optimum", "Rolling", "Above", "Windows", "L-shaped (s)", "Rolling (s)"
    return table(header, rows)


def main() -> None:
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

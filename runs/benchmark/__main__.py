"""`python -m runs.benchmark`: measure, and print the tables of docs/benchmarks.md."""

from pathlib import Path
from typing import Annotated

import typer

from runs.benchmark.sections import SECTIONS, Setting
from tfm_sppy.recourse.sector.expectation import load_kernels


def benchmark(
    instances: Annotated[list[Path] | None, typer.Argument(help="Your own, to time too.")] = None,
    only: Annotated[str, typer.Option(help="The sections to run.")] = ",".join(SECTIONS),
    cap: Annotated[float, typer.Option(help="Seconds for one of our solves.")] = 60,
    peer_cap: Annotated[
        float, typer.Option(help="Seconds for the extensive form; stock mpi-sppy gets half.")
    ] = 300,
) -> None:
    """Time each method beside its peers. Run it on an idle machine."""
    names = only.split(",")
    if unknown := sorted(set(names) - set(SECTIONS)):
        raise typer.BadParameter(f"no section is called {unknown[0]}", param_hint="--only")
    load_kernels()
    for name in names:
        if name == "yours" and not instances:
            continue
        print(f"\n## {name}\n\n{SECTIONS[name].__doc__}\n")
        for i, row in enumerate(SECTIONS[name](Setting(cap, peer_cap, instances or []))):
            print(f"| {' | '.join(row)} |", flush=True)
            if i == 0:
                print("|---" * len(row) + "|")


typer.run(benchmark)

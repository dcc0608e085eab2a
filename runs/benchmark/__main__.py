"""Measure, and print the tables of docs/benchmarks.md: `python -m runs.benchmark`."""

from collections import defaultdict
from pathlib import Path
from typing import Annotated

import typer

from runs.benchmark import networks, sectors, textbook
from runs.benchmark.measuring import BenchmarkParams
from tfm_sppy import read_instance
from tfm_sppy.formulation.plan_cost import is_large
from tfm_sppy.formulation.program import without_choices
from tfm_sppy.methods.grouped_form import has_linear_costs
from tfm_sppy.recourse.network.sweeps import load_network_kernels
from tfm_sppy.recourse.sector.expectation import load_sector_kernels

SECTIONS = {
    section.__name__: section
    for section in (
        sectors.peers,
        sectors.sectors,
        textbook.textbook,
        sectors.growth,
        sectors.large_forecasts,
        networks.networks,
        networks.network_growth,
        networks.ranks,
        sectors.overheads,
    )
}
"""Each section's function, by name. Its docstring is printed as the table's caption."""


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
    load_sector_kernels()
    load_network_kernels()
    by_section = defaultdict(list)
    for path in instances or ():
        by_section[_section_for(path)].append(path)
    params = BenchmarkParams(cap, peer_cap, **by_section)
    for name in names:
        if name == "sectors" and not params.sectors:
            continue
        print(f"\n## {name}\n\n{SECTIONS[name].__doc__}\n")
        for i, row in enumerate(SECTIONS[name](params)):
            print(f"| {' | '.join(row)} |", flush=True)
            if i == 0:
                print("|---" * len(row) + "|")


def _section_for(path: Path) -> str:
    """Return the name of the section that times this instance."""
    instance = read_instance(path)
    if instance.is_network:
        return "networks"
    program = without_choices(instance)
    if is_large(program):
        return "large_forecasts"
    return "textbook" if has_linear_costs(program) else "sectors"


typer.run(benchmark)

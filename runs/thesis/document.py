"""Write one page with every table and figure, in the thesis's order and under its numbers."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from runs.thesis import figures, tables
from runs.thesis.experiments import FULL, ExperimentParams, Experiments
from runs.thesis.markdown import STAGES
from tfm_sppy.files.text import write_text
from tfm_sppy.runtime.options import available_cores


class NumberedFigure(NamedTuple):
    """A figure with its caption."""

    number: int
    title: str
    figure: Figure


def build(params: ExperimentParams, out: Path) -> Path:
    """Measure what `out` still lacks, and write the page and its figures there."""
    experiments = Experiments(params, out / "measurements")
    parts = (_preface(params), *_chapter_3(experiments), *_chapter_4(experiments))
    texts = [part if isinstance(part, str) else _save_figure(part, out) for part in parts]
    page = out / "thesis.md"
    write_text(page, "\n\n".join(texts) + "\n")
    return page


def _preface(params: ExperimentParams) -> str:
    return (
        f"# The experiments of Chang (2010), {params.name} run\n\n"
        "The data is generated, so objective values do not compare with the thesis's. "
        f"This run has {params.data_sets} of the {FULL.data_sets} data sets. "
        f"The subgradient method runs on up to {params.largest_subgradient} flights, with "
        f"{available_cores()} threads, and stops at {params.solves:,} scenario solves if that "
        "comes before the thesis's iterations. Times are by the wall clock; fuPD is 2."
    )


def _chapter_3(experiments: Experiments) -> Iterator[str | NumberedFigure]:
    yield "## Chapter 3: two stages"
    yield tables.optima(experiments, 7, stages=2)
    yield tables.sizes(experiments, 8, stages=2)
    yield NumberedFigure(
        5, "Cost composition, two stages", figures.cost_composition(experiments, stages=2)
    )
    yield from tables.decisions()
    yield from tables.by_window(experiments, 13, stages=2)
    yield from tables.by_data_set(experiments)
    yield from tables.subgradient_tables(experiments, 21, stages=2)
    yield from _subgradient_figures(experiments, 7, stages=2)


def _chapter_4(experiments: Experiments) -> Iterator[str | NumberedFigure]:
    yield "## Chapter 4: three stages"
    yield tables.optima(experiments, 25, stages=3)
    yield tables.sizes(experiments, 26, stages=3)
    yield NumberedFigure(
        18, "Two stages against three", figures.two_stages_against_three(experiments)
    )
    yield NumberedFigure(
        19, "Cost composition, three stages", figures.cost_composition(experiments, stages=3)
    )
    title = f"Speed changes by stage, with the update in period {figures.LATER_UPDATE}"
    yield NumberedFigure(20, title, figures.speed_cost_by_stage(experiments))
    yield from tables.by_window(experiments, 27, stages=3)
    yield from tables.subgradient_tables(experiments, 30, stages=3)
    yield from _subgradient_figures(experiments, 21, stages=3)


def _subgradient_figures(
    experiments: Experiments, first_number: int, stages: int
) -> Iterator[NumberedFigure]:
    cases = experiments.subgradient_cases(stages)
    title = f"Two first steps, {cases[0].flights} flights, {STAGES[stages]}"
    yield NumberedFigure(first_number, title, figures.two_first_steps(experiments, cases[0]))
    for number, case in enumerate(cases, first_number + 1):
        title = f"Subgradient paths, {case.flights} flights, {STAGES[stages]}"
        yield NumberedFigure(number, title, figures.thesis_rule_and_default(experiments, case))


def _save_figure(numbered: NumberedFigure, out: Path) -> str:
    """Write a figure's file, and return the Markdown that shows it."""
    name = f"figure-{numbered.number:02}.png"
    numbered.figure.savefig(out / name)
    return f"### Figure {numbered.number}: {numbered.title}\n\n![{numbered.title}]({name})"

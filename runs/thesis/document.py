"""One page with every table and figure, in the thesis's order and under its numbers."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from runs.thesis import figures as cost_figures
from runs.thesis import figures as path_figures
from runs.thesis import tables as optimum_tables
from runs.thesis import tables as rolling_tables
from runs.thesis.experiments import FULL, Lab, Setting
from runs.thesis.markdown import STAGES
from runs.thesis.tables import decisions, subgradient_tables
from tfm_sppy.files.text import write_text
from tfm_sppy.runtime.options import available_cores


class Plate(NamedTuple):
    """A figure with its caption."""

    number: int
    title: str
    figure: Figure


def build(setting: Setting, out: Path) -> Path:
    """Measure what `out` still lacks, and write the page and its figures there."""
    lab = Lab(setting, out / "measurements")
    parts = (_preface(setting), *_chapter_3(lab), *_chapter_4(lab))
    texts = [part if isinstance(part, str) else _saved(part, out) for part in parts]
    page = out / "thesis.md"
    write_text(page, "\n\n".join(texts) + "\n")
    return page


def _preface(setting: Setting) -> str:
    return (
        f"# The experiments of Chang (2010), {setting.name} run\n\n"
        "The data is generated, so objective values do not compare with the thesis's. "
        f"This run has {setting.data_sets} of the {FULL.data_sets} data sets. "
        f"The subgradient method runs on up to {setting.largest_subgradient} flights, with "
        f"{available_cores()} threads, and stops at {setting.solves:,} scenario solves if that "
        "comes before the thesis's iterations. Times are by the wall clock; fuPD is 2."
    )


def _chapter_3(lab: Lab) -> Iterator[str | Plate]:
    yield "## Chapter 3: two stages"
    yield optimum_tables.optima(lab, 7, stages=2)
    yield optimum_tables.sizes(lab, 8, stages=2)
    yield Plate(5, "Cost composition, two stages", cost_figures.cost_composition(lab, stages=2))
    yield from decisions()
    yield from rolling_tables.by_window(lab, 13, stages=2)
    yield from rolling_tables.by_data_set(lab)
    yield from subgradient_tables(lab, 21, stages=2)
    yield from _paths(lab, 7, stages=2)


def _chapter_4(lab: Lab) -> Iterator[str | Plate]:
    yield "## Chapter 4: three stages"
    yield optimum_tables.optima(lab, 25, stages=3)
    yield optimum_tables.sizes(lab, 26, stages=3)
    yield Plate(18, "Two stages against three", cost_figures.two_stages_against_three(lab))
    yield Plate(19, "Cost composition, three stages", cost_figures.cost_composition(lab, stages=3))
    title = f"Speed changes by stage, with the update in period {cost_figures.LATER_UPDATE}"
    yield Plate(20, title, cost_figures.speed_cost_by_stage(lab))
    yield from rolling_tables.by_window(lab, 27, stages=3)
    yield from subgradient_tables(lab, 30, stages=3)
    yield from _paths(lab, 21, stages=3)


def _paths(lab: Lab, first_number: int, stages: int) -> Iterator[Plate]:
    cases = lab.subgradient_cases(stages)
    title = f"Two first steps, {cases[0].flights} flights, {STAGES[stages]}"
    yield Plate(first_number, title, path_figures.two_first_steps(lab, cases[0]))
    for number, case in enumerate(cases, first_number + 1):
        title = f"Subgradient paths, {case.flights} flights, {STAGES[stages]}"
        yield Plate(number, title, path_figures.thesis_rule_and_default(lab, case))


def _saved(plate: Plate, out: Path) -> str:
    name = f"figure-{plate.number:02}.png"
    plate.figure.savefig(out / name)
    return f"### Figure {plate.number}: {plate.title}\n\n![{plate.title}]({name})"

"""Several runs side by side: a table of their gaps, and a page with that table and a plot."""

from collections.abc import Mapping

from tfm_sppy.files.documents import AnyPath
from tfm_sppy.problem.result import Result
from tfm_sppy.report import formatting
from tfm_sppy.report.rendering import quiet_matplotlib, write_page

TEXT_COLUMNS = 3
"""The table begins with this many columns of text, and the rest are numbers."""
_HEADINGS = ("Run", "Method", "Status", "Expected cost", "Lower bound", "Gap", "Seconds")


def gap_table(results: Mapping[str, Result]) -> list[tuple[str, ...]]:
    """Return the headings, and then a row for each named result."""
    return [_HEADINGS, *(_row(name, result) for name, result in results.items())]


def write_gaps_page(results: Mapping[str, Result], path: AnyPath) -> None:
    """Write a page with the table of the named results, and a plot of their gaps over time."""
    with quiet_matplotlib():
        from tfm_sppy.report.figures import canvas, convergence

        figure = canvas.as_svg(convergence.plot_gaps(results))
    write_page(
        "gaps.html", path, table=gap_table(results), text_columns=TEXT_COLUMNS, figure=figure
    )


def _row(name: str, result: Result) -> tuple[str, ...]:
    confidence = (
        f", {formatting.percentage(result.confidence)} confidence" if result.confidence else ""
    )
    return (
        name,
        result.method + (", two stages" if result.stages else ""),
        result.status.replace("_", " ") + confidence,
        f"{result.upper_bound:,.2f}",
        "none" if result.lower_bound is None else f"{result.lower_bound:,.2f}",
        formatting.gap(result.gap) + (" (sampled)" if result.confidence else ""),
        f"{result.seconds:,.2f}",
    )

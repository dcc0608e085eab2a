"""Write Markdown tables, and the numbers in them."""

from collections.abc import Iterable, Sequence

from tfm_sppy.problem.result import relative_gap

STAGES = {2: "two stages", 3: "three stages"}


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Return a table whose columns are aligned to the right."""
    lines = (header, ["---:"] * len(header), *rows)
    return "\n".join(f"| {' | '.join(map(_cell, line))} |" for line in lines)


def numbered(
    number: int, title: str, header: Sequence[str], rows: Iterable[Sequence[object]]
) -> str:
    """Return a table under a heading with its number in the thesis."""
    return f"### Table {number}: {title}\n\n{table(header, rows)}"


def span(periods: range) -> str:
    """Write a range of periods as its first and its last."""
    return f"{periods[0]}-{periods[-1]}"


def above(cost: float, optimum: float) -> str:
    """Write how far a plan's cost is above the optimum, in percent."""
    if not optimum:
        return "n/a" if cost else _percent(0)
    return _percent(cost / optimum - 1)


def below(bound: float, optimum: float) -> str:
    """Write how far a lower bound is below the optimum, in percent."""
    return _percent(relative_gap(bound, optimum))


def _percent(share: float) -> str:
    return f"{share:z.2%}"


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.2f}"
    return f"{value:,}" if isinstance(value, int) else str(value)

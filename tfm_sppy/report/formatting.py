"""Numbers and names as a reader would write them."""

from collections.abc import Sequence
from decimal import ROUND_CEILING, Context

from tfm_sppy.problem.plan import BranchPath
from tfm_sppy.runtime.bounds import OPTIMAL_GAP
from tfm_sppy.wording import printable


def amount(value: float) -> str:
    """Write a whole number, or three significant digits for a value below 100."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value + 0.0:.3g}"


def rough_amount(value: float) -> str:
    """Write two significant digits, for an estimate that is good for no more."""
    return amount(float(f"{value:.2g}"))


def percentage(share: float) -> str:
    """Write a percentage, never rounding a small risk to none or a large one to certainty."""
    if 1e-9 < share < 0.001:
        return "<0.1%"
    if 0.999 < share < 1 - 1e-9:
        return ">99.9%"
    return f"{100 * share:.1f}".removesuffix(".0") + "%"


def gap(share: float | None) -> str:
    """Write a gap in two digits, rounded up so that it claims no more than was proved."""
    if share is None:
        return "unknown"
    if share <= OPTIMAL_GAP:
        return "0%"
    percent = Context(prec=2, rounding=ROUND_CEILING).create_decimal(f"{100 * share:.9g}")
    return f"{percent:f}%"


def expected_count(count: float) -> str:
    """Write an expected number of flights, which need not be whole."""
    if count < 1e-9:
        return "none"
    return "under 0.01" if count < 0.01 else amount(round(count, 2 if count < 1 else 1))


def branch_name(branch: BranchPath) -> str:
    """Write a branch as `result.json` has it and as `revise --branch` takes it."""
    return str(list(branch)) if branch else ""


def text_table(rows: Sequence[Sequence[str]], text_columns: int = 1) -> str:
    """Lay out a table for the terminal, with columns of text and then right-aligned numbers."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if i < text_columns else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in cells
    )

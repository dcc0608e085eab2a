"""Numbers, with either decimal mark and any thousands separator."""

import math
import re
from collections.abc import Iterable

_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([,. '])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?")
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_SHOWS_DECIMAL_MARK = re.compile(r"[-+]?(?:[\d ]+([.,])\d\d?|0([.,])\d+)")


def decimal_mark(cells: Iterable[str], separator: str | None) -> str | None:
    """The mark that a table's numbers use, if anything in it shows that."""
    if separator is None:
        return "."
    shown = (_SHOWS_DECIMAL_MARK.fullmatch(cell.strip()) for cell in cells)
    marks = {match[1] or match[2] for match in shown if match}
    if len(marks) == 1:
        return marks.pop()
    return "." if separator == "," else None


def parse_number(text: str, mark: str | None = None) -> float:
    """Read a finite number. The table's decimal `mark` decides only a case like 1,234."""
    digits = text.strip("$€£ ")
    unclear = _EITHER_WAY.fullmatch(digits)
    if unclear and mark is None:
        whole = digits.replace(unclear[1], "")
        raise ValueError(f"could be {whole} or a decimal; write it as {whole} or {digits}0")
    if (grouped := _GROUPED.fullmatch(digits)) and not (unclear and unclear[1] == mark):
        digits = digits.replace(grouped[1], "")
    digits = digits.replace(",", ".")
    if not _PLAIN.fullmatch(digits) or not math.isfinite(float(digits)):
        raise ValueError("is not a number")
    return float(digits)

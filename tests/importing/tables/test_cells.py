"""Numbers may have either decimal mark and any thousands separator."""

import pytest

from tfm_sppy.importing.tables.cells import decimal_mark, parse_number


@pytest.mark.parametrize(
    ("text", "mark", "number"),
    [
        ("1,234.5", None, 1234.5),
        ("1.234,5", None, 1234.5),
        ("1 234,5", None, 1234.5),
        ("1.234.567", None, 1234567),
        ("0,125", None, 0.125),
        ("1,234", ".", 1234),
        ("1,234", ",", 1.234),
        ("$2.5e2", None, 250),
    ],
)
def test_a_number_is_read_in_any_usual_form(text, mark, number):
    assert parse_number(text, mark) == number


def test_a_mark_that_could_be_either_is_settled_by_other_cells_or_refused():
    assert decimal_mark(["9.500", "12,5"], ";") == ","
    with pytest.raises(ValueError, match="could be 9500 or a decimal"):
        parse_number("9.500", decimal_mark(["9.500", "12"], ";"))

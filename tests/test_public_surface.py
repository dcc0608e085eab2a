"""A program written against a release keeps working. `released_surface.json` only ever grows."""

import json

import pytest

from tests.support import DATA
from tests.surface import surface

RELEASED = json.loads((DATA / "released_surface.json").read_text())
TODAY = surface()


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_name_keeps_its_parts_and_needs_no_new_one(name):
    assert {part.lstrip("*") for part in RELEASED[name]} <= {p.lstrip("*") for p in TODAY[name]}
    assert {part for part in TODAY[name] if part.startswith("*")} <= set(RELEASED[name])

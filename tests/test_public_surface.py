"""A program written against a release keeps working. `released_surface.json` only ever grows."""

import inspect
import json
import re
from importlib import import_module

import pytest

from tests.support import DATA
from tests.surface import MODULES, surface

RELEASED = json.loads((DATA / "released_surface.json").read_text())
TODAY = surface()


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_name_keeps_its_parts_and_needs_no_new_one(name):
    assert {part.lstrip("*") for part in RELEASED[name]} <= {p.lstrip("*") for p in TODAY[name]}
    assert {part for part in TODAY[name] if part.startswith("*")} <= set(RELEASED[name])


@pytest.mark.parametrize("module", MODULES)
def test_a_public_function_documents_each_parameter(module):
    module = import_module(module)
    # ruff checks a docstring's Args against the signature, but does not ask for that section.
    functions = filter(inspect.isfunction, (getattr(module, name) for name in module.__all__))
    undocumented = [
        f"{function.__name__}({name})"
        for function in functions
        for name in inspect.signature(function).parameters
        if not re.search(rf"^ +\**{name}:", function.__doc__, re.MULTILINE)
    ]
    assert undocumented == []

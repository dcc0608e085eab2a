"""Files that earlier releases wrote still open, the schemas fit, and the public names load."""

import json
from importlib import metadata

import highspy
import jsonschema
import pandas
import pydantic
import pytest

import tfm_sppy
import tfm_sppy.report
from runs.schemas import FOLDER, schemas
from tests.support import DATA, ROOT

# Never change these files: they stand for what users have stored. e0bd05a writes the instance and
# the result of version 1 just so, and 550b599 wrote the rest.
VERSION_1, VERSION_2 = DATA / "version1", DATA / "version2"


@pytest.mark.parametrize(
    ("folder", "result_name", "cost"),
    [
        (VERSION_1, "result.json", 26296.48),
        (VERSION_1, "later_result.json", 26296.48),
        (VERSION_2, "result.json", 2843.33),
    ],
)
def test_stored_files_open_whole(tmp_path, folder, result_name, cost):
    instance = tfm_sppy.read_instance(folder / "instance.json")
    result = tfm_sppy.read_result(folder / result_name)
    tfm_sppy.write_instance(instance, tmp_path / "instance.json")
    tfm_sppy.write_result(result, tmp_path / result_name)

    for name in ("instance.json", result_name):
        stored, rewritten = (json.loads((f / name).read_text()) for f in (folder, tmp_path))
        assert rewritten == stored
    assert tfm_sppy.evaluate(instance, result).expected_cost == pytest.approx(cost, abs=0.01)
    assert tfm_sppy.revise(instance, result, period=1).instance.revision


@pytest.mark.skipif(
    f"pydantic=={pydantic.VERSION}" not in (ROOT / ".ci" / "constraints.txt").read_text().split(),
    reason="the pinned pydantic wrote them, and other versions word a schema differently",
)
def test_the_published_schemas_are_current():
    assert {path.name: json.loads(path.read_text()) for path in FOLDER.iterdir()} == schemas()


@pytest.mark.parametrize(
    "path", [*VERSION_1.iterdir(), *VERSION_2.iterdir(), *DATA.glob("*small*.json")], ids=str
)
def test_the_schemas_accept_good_files_and_refuse_a_strange_key(path):
    document = json.loads(path.read_text())
    schema = schemas()[f"{document['format']}-{document['version']}.json"]
    jsonschema.validate(document, schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(document | {"flihgts": []}, schema)


@pytest.mark.parametrize("package", [tfm_sppy, tfm_sppy.report])
def test_every_public_name_loads_and_is_in_the_manual(package):
    manual = (FOLDER.parent / "api.md").read_text()
    for name in package.__all__:
        assert getattr(package, name).__doc__
        assert f"`{name}" in manual


def test_a_result_prints_briefly_names_its_makers_and_comes_as_rows():
    result = tfm_sppy.solve(tfm_sppy.read_instance(DATA / "small-3stage.json"), "lshaped", gap=0)
    assert str(result).endswith("expected cost 6,306.69, lower bound 6,306.69, gap 0.000%")
    assert len(repr(result)) < 500
    assert result.versions.tfm_sppy == metadata.version("tfm-sppy")
    assert result.versions.highs == highspy.Highs().version()
    table = pandas.DataFrame(result.rows())
    assert list(table) == ["branch", "id", "departure", "arrival", "cancelled"]
    assert len(table) == 12 * len(result.plans)

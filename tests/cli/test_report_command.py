"""The command `report` rewrites one run's files, or compares several runs."""

import os

import pytest
from typer.testing import CliRunner

import tfm_sppy
from tests.report import by_hand
from tests.support import DATA, run
from tfm_sppy.cli.main import app


@pytest.fixture(autouse=True)
def runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    problem = by_hand.instance([flight | {"carrier": "全日空"} for flight in by_hand.FLIGHTS])
    tfm_sppy.write_instance(problem, "exact/solved_instance.json")
    tfm_sppy.write_result(by_hand.result(problem), "exact/result.json")
    unbounded = {"method": "rolling", "status": "interrupted", "lower_bound": None, "gap": None}
    tfm_sppy.write_result(by_hand.result(problem, **unbounded), "quick/checkpoint.json")


def report(*arguments):
    return CliRunner().invoke(app, ["report", *map(str, arguments)], catch_exceptions=False)


def test_one_folder_is_rewritten_in_silence_whatever_matplotlibs_surroundings(tmp_path):
    (tmp_path / "matplotlibrc").write_text("text.usetex: True\nno.such.key: 1\n")
    # Nobody can make a folder under a file, so this home is read-only even for root.
    settings = {"HOME": str(tmp_path / "matplotlibrc"), "MPLBACKEND": "not-installed"}
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("XDG_", "MPL"))}
    before = set(tmp_path.rglob("*"))
    done = run("report", "exact", env=inherited | settings)
    assert (done.returncode, done.stderr) == (0, "")
    written = {str(path.relative_to(tmp_path)) for path in set(tmp_path.rglob("*")) - before}
    assert written == {"exact/plan.csv", "exact/report.html"}


def test_a_checkpoint_serves_with_the_instance_named(tmp_path):
    done = report("quick", "--instance", "exact/solved_instance.json")
    assert "using its checkpoint" in done.stderr
    assert "was interrupted" in (tmp_path / "quick" / "report.html").read_text(encoding="utf-8")


def test_several_folders_give_one_table_and_one_plot(tmp_path):
    lines = report("exact", "quick").stdout.splitlines()
    assert [" ".join(line.split()) for line in lines[1:3]] == [
        "exact lshaped gap reached 812.50 780.00 4% 2.00",
        "quick rolling interrupted 812.50 none unknown 2.00",
    ]
    parsed = by_hand.Page((tmp_path / "gaps.html").read_text(encoding="utf-8"))
    assert [row[5] for row in parsed.rows] == ["Gap", "4%", "unknown"]
    assert parsed.tags.count("svg") == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nowhere"], "nowhere: no such folder"),
        (["exact", "."], r"\.: it has no result.json"),
        (["exact/result.json"], "exact/result.json: it is a file"),
        (["quick"], "quick: it has no solved_instance.json; name the instance with --instance"),
        (["exact", "--instance", DATA / "a22.json"], "result.json: the plan is for another"),
        (["exact", "--out", "exact/result.json"], "--out exact/result.json: should name a page"),
        (["exact", "quick", "--instance", "x.json"], "--instance: it is for one folder"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(tfm_sppy.InputError, match=message):
        report(*arguments)

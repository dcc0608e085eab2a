"""The command shows its help and versions, takes folders for results, and obeys Ctrl-C."""

import shutil
import signal
import subprocess
import sys
import tomllib
from importlib import metadata

import pytest
from typer.testing import CliRunner

from tests.jobs import HANG_SECONDS
from tests.support import DATA, ROOT
from tfm_sppy import InputError, read_instance, read_result, solve, write_result
from tfm_sppy.cli.main import app

INSTANCE, RESULT = DATA / "version1" / "instance.json", DATA / "version1" / "result.json"

CTRL_C_WHILE_IMPORTING = """
import pkgutil, signal, sys
_, entry_point, module, *sys.argv[1:] = sys.argv
signal.signal(signal.SIGINT, signal.default_int_handler)

class Finder:
    def find_spec(self, name, *_):
        if name == module:
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt as error:
                raise ImportError("as from a compiled extension") from error

sys.meta_path.insert(0, Finder())
pkgutil.resolve_name(entry_point)()
"""


def invoke(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def test_help_gives_each_command_a_whole_sentence():
    listed = " ".join(invoke("--help").stdout.split())
    for command in app.registered_commands:
        assert command.callback.__doc__.endswith(".")
        assert f"{command.name} {command.callback.__doc__}" in listed


def test_help_puts_every_option_of_solve_in_a_named_group():
    headings = [line for line in invoke("solve", "--help").stdout.splitlines() if line[-1:] == ":"]
    assert "When to stop:" in headings
    assert "Other:" not in headings


def test_version_names_ours_first_and_the_solver_s():
    done = invoke("--version")
    ours, *others = done.stdout.splitlines()
    assert (done.exit_code, ours) == (0, f"tfm-sppy {metadata.version('tfm-sppy')}")
    assert f"highspy {metadata.version('highspy')}" in others


@pytest.mark.parametrize("saved", ["result.json", "checkpoint.json"])
def test_evaluate_takes_a_run_s_folder(tmp_path, saved):
    shutil.copy(RESULT, tmp_path / saved)
    done = invoke("evaluate", INSTANCE, tmp_path)
    assert done.stdout == invoke("evaluate", INSTANCE, RESULT).stdout != ""
    assert ("using its checkpoint" in done.stderr) == (saved == "checkpoint.json")


def test_a_folder_without_a_result_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"result\.json: cannot be read"):
        invoke("evaluate", INSTANCE, tmp_path)


def test_start_from_a_folder_takes_the_plan_saved_last(start, tmp_path):
    earlier = read_result(RESULT)
    write_result(earlier, tmp_path / "checkpoint.json")
    (tmp_path / "result.json").write_text("from a run before the one that died")
    flags = ["--method", "rolling", "--start-from", tmp_path, "--max-iterations", 0, "--no-report"]
    result = start(INSTANCE, *flags).succeed().result()
    assert result.history[0].upper_bound == pytest.approx(earlier.upper_bound)


@pytest.mark.parametrize(
    ("module", "rank", "code"),
    [("typer", None, 130), ("pydantic", None, 130), ("typer", "1", -signal.SIGINT)],
)
def test_ctrl_c_during_start_up_prints_nothing(monkeypatch, module, rank, code):
    if rank:
        monkeypatch.setenv("PMI_RANK", rank)
        monkeypatch.setenv("PMI_SIZE", "3")
    scripts = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["scripts"]
    line = [sys.executable, "-c", CTRL_C_WHILE_IMPORTING, scripts["tfm-sppy"], module]
    line += ["evaluate", INSTANCE, RESULT]
    done = subprocess.run(line, capture_output=True, text=True, timeout=HANG_SECONDS)
    assert (done.returncode, done.stdout + done.stderr) == (code, "")


def test_evaluate_keeps_a_result_s_holds_unless_it_finds_cheaper_ones(tmp_path):
    network = DATA / "net-30.json"
    write_result(solve(read_instance(network), gap=0), tmp_path / "result.json")
    done = invoke("evaluate", network, tmp_path, "--time-limit", 0)
    assert done.stdout.startswith("expected cost 146,326.00")

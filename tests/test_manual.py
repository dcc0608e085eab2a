"""The manual's examples run as they are written, and its links lead somewhere."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT
from tfm_sppy import read_result

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def run_examples(page, folder):
    shutil.copytree(ROOT / "runs" / "examples", folder / "runs" / "examples")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    blocks = re.findall(r"```(sh|python)\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S)
    output = ""
    for language, code in blocks:
        interpreter = ["bash", "-ec"] if language == "sh" else [sys.executable, "-c"]
        done = subprocess.run(
            [*interpreter, code],
            cwd=folder,
            env=os.environ | {"PATH": path},
            capture_output=True,
            text=True,
            timeout=300,
        )
        assert done.returncode == 0, done.stderr
        output += done.stdout
    return output


def test_the_tutorial_leads_from_a_download_to_a_report(tmp_path):
    output = run_examples("tutorial.md", tmp_path)

    result = read_result(tmp_path / "plan" / "result.json")
    assert result.gap <= 0.001
    assert {"plan.csv", "report.html"} <= {path.name for path in (tmp_path / "plan").iterdir()}
    assert (tmp_path / "demand.png").stat().st_size > 0
    assert "Ration-by-Schedule" in output


def test_the_network_tutorial_leads_from_a_drawn_line_to_the_map(tmp_path):
    output = run_examples("network_tutorial.md", tmp_path)

    result = read_result(tmp_path / "network-plan" / "result.json")
    assert result.gap <= 0.01
    assert any(flight.route for flight in result.plans[0].flights)
    assert '<path class="line' in (tmp_path / "network-plan" / "report.html").read_text()
    assert "Ration-by-Schedule" in output


def test_the_replay_tutorial_leads_from_a_history_to_a_page(tmp_path):
    run_examples("replay.md", tmp_path)

    assert (tmp_path / "fog.json").exists()
    assert "Replay of 11 days" in (tmp_path / "fog-replay" / "replay.html").read_text()


def test_the_constraints_tutorial_finds_the_costs_that_it_states(tmp_path):
    output, page = run_examples("constraints.md", tmp_path), ROOT / "docs" / "constraints.md"

    costs = [read_result(tmp_path / name / "result.json").upper_bound for name in ("free", "kept")]
    assert all(f"{cost:,.2f}" in page.read_text() for cost in (*costs, costs[1] - costs[0]))
    assert output.endswith(page.read_text().split("```text\n")[1].partition("```")[0])


def test_the_extension_in_the_researchers_tutorial_narrows_the_gap(tmp_path):
    assert "The last rho is 1000" in run_examples("extensions.md", tmp_path)

    fixed, doubled = (read_result(tmp_path / name / "result.json") for name in ("fixed", "doubled"))
    assert doubled.trace[-1].primal_residual < fixed.trace[-1].primal_residual
    assert doubled.gap < fixed.gap


def test_the_api_example_finds_the_optimum_worked_by_hand(tmp_path):
    assert run_examples("api.md", tmp_path).split() == ["100.0", "optimal"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []

"""The thesis's experiments: their sizes are the published ones, and the command resumes."""

import re
import sys

import pytest

from runs.thesis import __main__ as command
from runs.thesis.data import Case, instance_of
from runs.thesis.distances import distances
from runs.thesis.experiments import ExperimentParams, extensive_form_size, scenario_count
from tests.support import DATA
from tfm_sppy import read_instance
from tfm_sppy.methods.rolling import windows

TABLES_8_AND_26 = {
    "a22": (178_284, 81_942),  # Printed as 178,294, which Table 26's first row contradicts.
    "a27": (221_315, 97_307),
    "a28": (458_888, 204_828),
    "a31": (2_064_538, 925_727),
    "a35": (4_718_770, 2_129_955),
    "a44": (5_865_690, 2_572_332),
    "a52": (14_123_271, 6_062_132),
    "a60": (32_047_412, 13_959_228),
    "a22-3stage": (357_024, 164_024),
    "a27-3stage": (443_193, 194_784),
    "a28-3stage": (918_360, 409_834),
    "a31-3stage": (4_129_734, 1_851_654),
    "a35-3stage": (9_438_294, 4_260_142),
    "a44-3stage": (11_732_314, 5_144_950),
}
# Flights, last period and scenarios from Table 7; iterations at PD = 9 from Table 13.
SHAPES = [
    (22, 13, 1_024, 1),
    (27, 13, 1_024, 1),
    (28, 14, 2_048, 3),
    (31, 16, 8_192, 4),
    (35, 17, 16_384, 5),
    (44, 17, 16_384, 6),
    (52, 18, 32_768, 6),
]


@pytest.mark.parametrize("name", TABLES_8_AND_26)
def test_columns_and_rows_are_the_published_ones(name):
    assert extensive_form_size(read_instance(DATA / f"{name}.json")) == TABLES_8_AND_26[name]


@pytest.mark.parametrize(("flights", "last_period", "scenarios", "iterations"), SHAPES)
def test_every_data_set_has_the_published_shape(flights, last_period, scenarios, iterations):
    for data_set in range(1, 11):
        instance = instance_of(Case(flights, data_set))

        assert (len(instance.flights), instance.periods) == (flights, range(4, last_period + 1))
        assert scenario_count(instance) == scenarios
        assert len(list(windows(instance.flights, pd=9, fupd=2))) == iterations


def test_the_command_writes_everything_and_then_redoes_only_what_is_missing(
    tmp_path, monkeypatch, capsys
):
    tiny = ExperimentParams(
        "tiny", (22,), data_sets=2, first_steps=(0.01, 0.1), tuning_steps=(0.01,)
    )
    monkeypatch.setattr(command, "QUICK", tiny)
    monkeypatch.setattr(sys, "argv", ["", "--quick", "--solves", "9000", "--out", str(tmp_path)])

    command.main()

    page = (tmp_path / "thesis.md").read_text()
    tables = [int(number) for number in re.findall(r"### Table (\d+)", page)]
    assert tables == [7, 8, *range(10, 17), *range(21, 34)]
    figures = re.findall(r"\]\((.*)\)", page)
    assert figures == [f"figure-{n:02}.png" for n in (5, 7, 8, 18, 19, 20, 21, 22)]
    assert all((tmp_path / name).read_bytes().startswith(b"\x89PNG") for name in figures)

    lost = next((tmp_path / "measurements").glob("*rolling*"))
    lost.unlink()
    capsys.readouterr()
    command.main()

    assert capsys.readouterr().err == f"Running {lost.stem}\n"


def test_distances_are_tabled_for_instance_files():
    assert "| a22 | 5,906.94 | 5,906.94 | 0.00% | 1 |" in distances([DATA / "a22.json"])

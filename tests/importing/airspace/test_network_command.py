"""`tfm-sppy import` writes a network from the command line."""

import subprocess
import sys

from tests.support import ROOT, run
from tfm_sppy import import_schedule, read_instance

EXAMPLES = ROOT / "runs" / "examples"


def test_the_command_shows_progress_and_writes_what_python_returns(tmp_path):
    schedule, forecast = EXAMPLES / "network_flights.csv", EXAMPLES / "network_storm.csv"
    options = {"airspace": EXAMPLES / "network_airspace.geojson", "timezone": "America/New_York"}
    flags = [f"--{name}={value}" for name, value in options.items()]
    done = run("import", schedule, "--forecast", forecast, *flags, "--out", tmp_path / "net.json")

    assert "Flying 110 flights through 3 resources" in done.stderr
    expected = import_schedule(schedule, forecast, **options).instance
    assert read_instance(tmp_path / "net.json") == expected


def test_only_a_network_loads_the_geometry_libraries():
    code = "import sys, tfm_sppy.cli.main, tfm_sppy.importing.prepare; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"shapely", "pyproj"} & set(loaded)

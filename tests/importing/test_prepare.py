"""The examples import, and so do real downloads where they are available."""

import math

import pytest

from tests.support import ROOT, SHARED, needs_shared, run
from tfm_sppy.errors import InputError
from tfm_sppy.files.documents import read_instance
from tfm_sppy.importing.prepare import import_schedule

EXAMPLES = ROOT / "runs" / "examples"
REAL = SHARED / "schedules"


def scenario_count(instance):
    return math.prod(len(period.capacity) for period in instance.forecast.periods)


def test_the_example_download_imports(tmp_path):
    done = run(
        *("import", EXAMPLES / "on_time.csv", "--airport", "MCO", "--date", "2025-07-15"),
        *("--from", "15:00", "--to", "17:00", "--now", "12:00"),
        *("--forecast", EXAMPLES / "storm.csv", "--policy", EXAMPLES / "policy.toml"),
        *("--out", tmp_path / "instance.json"),
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert "Selected 92 flights due at MCO from 2025-07-15 15:00 to 17:00." in done.stdout
    instance = read_instance(tmp_path / "instance.json")
    assert (len(instance.flights), scenario_count(instance)) == (92, 256)


def test_the_example_flights_table_needs_no_options():
    prepared = import_schedule(EXAMPLES / "flights.csv", EXAMPLES / "storm_ensemble.csv")
    assert (len(prepared.instance.flights), len(prepared.instance.forecast.members)) == (54, 4)
    assert prepared.warnings == ()


def test_the_output_may_not_replace_an_input(tmp_path):
    table = tmp_path / "flights.csv"
    table.write_bytes((EXAMPLES / "flights.csv").read_bytes())
    done = run("import", table, "--forecast", EXAMPLES / "storm.csv", "--out", table)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr == f"error: {table}: --out would overwrite an input\n"


def import_real(name, **options):
    return import_schedule(REAL / name, REAL / "ATL_storm_forecast.csv", **options).instance


@needs_shared
def test_the_afternoon_at_atlanta():
    instance = import_real("ATL_2008-04-04.csv", from_time="16:00", to_time="20:00", now="14:00")
    assert (len(instance.flights), scenario_count(instance)) == (320, 65_536)
    trips = {flight.id: flight.scheduled for flight in instance.flights}
    expected = read_instance(SHARED / "instances" / "atl-4h.json").flights
    assert all(trips[flight.id] == flight.scheduled for flight in expected)


@needs_shared
@pytest.mark.parametrize(
    ("name", "airport", "date", "flights"),
    [
        ("EWR_2008-03-08.csv", None, None, 302),
        ("ORD_2008-02-12.csv", None, None, 972),
        ("SFO_2008-01-04.csv", None, None, 389),
        ("dataexpo_2008_headerless_MDW_2008-04-04.csv", None, None, 222),
        ("detailed_arrivals_IDA_F9.csv", None, "2014-06-15", 1),
        ("kaggle_2015_BOS_2015-01-01.csv", None, None, 159),
        ("kaggle_2015_october_numeric_ids.csv", "ATL", "2015-10-21", 2),
        ("prezip_2020-12.csv", "BOS", "2020-12-01", 1),
        ("transtats_2019_quoted_ATL.csv", None, "2019-01-02", 51),
        ("transtats_2022_ampm_marketing.csv", "DFW", None, 2),
    ],
)
def test_real_downloads_import(name, airport, date, flights):
    assert len(import_real(name, airport=airport, date=date).flights) == flights


@needs_shared
def test_a_real_download_without_arrivals_is_refused():
    with pytest.raises(InputError, match="CRS_ARR_TIME"):
        import_real("transtats_2021_ampm_OMA_2021-03-11.csv")

"""Parquet files and DataFrames give what the same table gives as CSV."""

import io
import sys
from datetime import datetime

import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

from tfm_sppy import InputError, import_schedule

FLIGHTS = (
    "flight,carrier,departure,arrival,cancel_cost,exempt,gate\n"
    "1,ZZ,2024-06-30 21:10+02:00,2024-06-30 22:40+02:00,1250.5,False,4\n"
    "2,ZZ,2024-06-30 22:05+02:00,2024-06-30 23:00+02:00,,True,5\n"
)
DOWNLOAD = (
    "FL_DATE,OP_CARRIER,OP_CARRIER_FL_NUM,ORIGIN,DEST,CRS_DEP_TIME,CRS_ARR_TIME,CRS_ELAPSED_TIME\n"
    "2024-06-30,ZZ,1,CLT,ATL,5,115,70\n2024-06-30,ZZ,2,CLT,ATL,,2310,65\n"
)
FORECAST = "from,to,hourly_rate,probability\n,,60,1\n22:00,23:00,60,0.75\n22:00,23:00,22.5,0.25\n"
TYPINGS = {
    "as read": lambda frame: frame,
    "nullable": lambda frame: frame.convert_dtypes(),
    "indexed": lambda frame: frame.set_index(frame.columns[1]),
    "filtered": lambda frame: frame.iloc[[1, 0]],
    "dates": lambda frame: frame.assign(
        **{c: pd.to_datetime(frame[c]) for c in ("FL_DATE", "departure", "arrival") if c in frame}
    ),
}


def frame(text):
    return pd.read_csv(io.StringIO(text))


@pytest.mark.parametrize("schedule", [FLIGHTS, DOWNLOAD], ids=["plain", "download"])
@pytest.mark.parametrize("typing", TYPINGS)
def test_the_types_do_not_matter(load, typing, schedule):
    expected, typed = load(schedule, FORECAST), TYPINGS[typing](frame(schedule))
    for prepared in (
        import_schedule(typed, frame(FORECAST)),
        load(typed.to_parquet(), frame(FORECAST).to_parquet()),
    ):
        assert (prepared.instance, prepared.warnings) == (expected.instance, expected.warnings)


def test_times_that_pandas_parsed_without_a_date_have_none(load):
    forecast = frame(FORECAST)
    forecast["from"] = pd.to_datetime(forecast["from"], format="%H:%M")
    forecast["to"] = pd.to_datetime(forecast["to"], format="%H:%M").dt.time
    assert import_schedule(frame(FLIGHTS), forecast).instance == load(FLIGHTS, FORECAST).instance


def test_a_fault_in_a_frame_is_placed_as_in_its_csv():
    with pytest.raises(InputError, match=r"^the DataFrame: line 3, column arrival: it has no"):
        import_schedule(frame(FLIGHTS.replace("2024-06-30 23:00+02:00", "")), frame(FORECAST))


def test_parquet_without_the_extra_says_what_to_install(refusal, monkeypatch):
    content = frame(FLIGHTS).to_parquet()
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert refusal(content).endswith("needs pyarrow; install it, or tfm-sppy[parquet]")


@pytest.mark.parametrize(
    ("writer", "suffix", "leaves"),
    [
        ("org.apache.spark.version", "", "13:00"),
        ("org.apache.spark.version", "_local", "17:00"),
        ("another", "", "17:00"),
    ],
)
def test_the_timestamps_of_spark_are_in_utc(times, writer, suffix, leaves):
    columns = {
        "flight": ["Z1"],
        f"departure{suffix}": [datetime(2025, 7, 15, 17)],
        f"arrival{suffix}": [datetime(2025, 7, 15, 18, 30)],
    }
    table, content = pa.table(columns, metadata={writer: "3.5.0"}), io.BytesIO()
    parquet.write_table(table, content, use_deprecated_int96_timestamps=True)
    assert times(content.getvalue(), airport="MCO")["Z1"][::2] == (f"07-15 {leaves}", 90)

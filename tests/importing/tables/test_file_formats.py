"""The same tables, saved in any ordinary way, give the same instance."""

import bz2
import gzip
import io
import zipfile
from datetime import datetime, time, timedelta

import openpyxl
import pytest

FLIGHTS = (
    "flight,date,departure,arrival,cancel_cost\n"
    "Zoë 1,2024-06-30,21:10,22:40,1250.5\n"
    "B2,2024-06-30,22:05,23:00,\n"
)
DOWNLOAD = (
    "Year,Month,DayofMonth,UniqueCarrier,FlightNum,Origin,Dest,CRSDepTime,CRSArrTime,Distance\n"
    "2024,6,30,DL,1,HNL,ATL,0800,2240,4502.00\n"
    "2024,6,30,OO,2,CLT,ATL,2205,2310,226.00\n"
)
FORECAST = "from,to,hourly_rate,probability\n,,60,1\n22:00,24:00,60,0.75\n22:00,24:00,22.5,0.25\n"


def zipped(**members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name.replace("_", "."), text)
    return content.getvalue()


def workbook(rows):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["A cover sheet"])
    sheet = book.create_sheet()
    for row in rows:
        sheet.append(row)
    book.save(content)
    return content.getvalue()


def cells(text):
    return [line.split(",") for line in text.splitlines()]


def rejoined(text, join):
    return "\n".join(map(join, cells(text)))


FORMS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": lambda text: text.encode("utf-16-be"),
    "Windows line ends": lambda text: text.replace("\n", "\r\n"),
    "old Mac line ends": lambda text: text.replace("\n", "\r"),
    "decimal commas": lambda text: "sep=;\n" + text.replace(",", ";").replace(".", ","),
    "quotes": lambda text: rejoined(text, lambda row: ",".join(f'"{c}"' for c in row)),
    "spaces": lambda text: text.replace(",", " , "),
    "capitals": lambda text: text.split("\n")[0].upper() + text[text.index("\n") :],
    "title and footer": lambda text: f"Plan B, final\n\n{text}\nTotal,,3\n2 rows exported\n",
    "units": lambda text: text.replace("\n", "\n,,(local),\n", 1),
    "empty rows": lambda text: text.replace("\n", ",\n,,,\n  \n"),
    "columns reversed": lambda text: rejoined(text, lambda row: ",".join(row[::-1])),
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "zip": lambda text: zipped(data_csv=text, readme_html="<p>", readme_txt="Hello"),
    "xlsx": lambda text: workbook(cells(text)),
    "zipped xlsx": lambda text: zipped(data_xlsx=workbook(cells(text))),
}


@pytest.mark.parametrize("schedule", [FLIGHTS, DOWNLOAD], ids=["plain", "download"])
@pytest.mark.parametrize("form", FORMS)
def test_the_form_does_not_matter(load, form, schedule):
    saved = FORMS[form]
    assert load(saved(schedule), saved(FORECAST)).instance == load(schedule, FORECAST).instance


def test_a_workbook_may_hold_real_dates_and_times(load):
    day = datetime(2024, 6, 30)
    flights = [
        cells(FLIGHTS)[0],
        ["Zoë 1", day, time(21, 10), datetime(2024, 6, 30, 22, 39, 59, 900_000), 1250.5],
        ["B2", day, time(22, 5), timedelta(hours=23)],
    ]
    forecast = [
        cells(FORECAST)[0],
        [None, None, 60, 1],
        [time(22), timedelta(days=1), 60, 0.75],
        [time(22), time(0), 22.5, 0.25],
    ]
    assert load(workbook(flights), workbook(forecast)).instance == load(FLIGHTS, FORECAST).instance


def test_an_old_code_page_matters_only_in_a_cell_that_is_used(load, refusal):
    with_cities = rejoined(DOWNLOAD, lambda row: ",".join([*row, "Mayagüez"]))
    assert load(with_cities.encode("cp1252")).instance == load(DOWNLOAD).instance
    assert "line 2, column flight: the text is not UTF-8" in refusal(FLIGHTS.encode("cp1252"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        ("a,b\n1,2", "no line names the columns"),
        (FLIGHTS.splitlines()[0], "it has no flights"),
        (FLIGHTS.replace("1250.5", "1250,5"), "line 2: it has 6 cells but the header has 5"),
        (FLIGHTS.replace("Zoë", '"Zoë'), "line 2: a quote is out of place"),
        (FLIGHTS.replace("cancel_cost", "Arrival"), "two columns are named 'arrival'"),
        (gzip.compress(FLIGHTS.encode())[:-20], "it is damaged or cut short"),
        (zipped(a_csv=FLIGHTS, b_csv=FLIGHTS), "several tables (a.csv, b.csv)"),
        (zipped(**{"xl/workbook_xml": "<"}), "the workbook is damaged"),
        (b"PAR1\0\0", "the Parquet file cannot be read"),
    ],
    ids=range(10),
)
def test_a_broken_file_gets_one_message(refusal, content, message):
    assert message in refusal(content)

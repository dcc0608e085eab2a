"""Workbooks and HTML pages are read as the tables that they show, with their merged cells."""

import io
import subprocess
import sys

import openpyxl
import pytest

FLIGHTS = "flight,date,departure,arrival\nZ1,2025-07-15,13:00,14:30"
RATES = "member,from,to,rate\nclear,,,40\nstorm,,,40\nstorm,14:00,15:00,8"


def workbook(rows, *merged):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(content)
    return content.getvalue()


def test_a_merged_cell_holds_for_all_its_rows(load):
    rows = [["Rates"], *(line.split(",") for line in RATES.splitlines())]
    merged = workbook(rows, "A1:D1", "A4:A5", "D5:D6")
    assert load(FLIGHTS, merged).instance == load(FLIGHTS, RATES).instance


def test_a_merged_date_holds_far_down_a_schedule(times):
    rows = [["flight", "departure", "arrival", "date"]]
    rows += [[f"Z{n}", "13:00", "14:30", "2025-07-15"] for n in range(300)]
    flight_times = times(workbook(rows, "D2:D301"))
    assert (len(flight_times), set(flight_times.values())) == (
        300,
        {("07-15 13:00", "07-15 14:30", 90)},
    )


def test_openpyxl_is_not_loaded_until_a_workbook_is_read():
    code = "import sys, tfm_sppy.importing.prepare; print('openpyxl' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


PAGE = """<!DOCTYPE html><html><head><title>Rates (UTC)</title><style>td {}</style></head>
<body><h1>Rates for 15 July</h1><table><tr><td><TABLE border=1>
<tr><th rowspan=2>member<th colspan=2>Span<th rowspan="2">Hourly<br>rate
<tr><th>from</th><th>to</th></tr>
<tr><td><b>clear</b></td><td colspan=2>&nbsp;</td><td>40</td></tr>
<tr><td rowspan=2>storm<td><td><td><p>40</p>
<tr><td>14:00<td>15&#58;00<td> 8 </TABLE></td></tr></table><p>Made up in 2025</p>"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_page_is_read_as_its_table(load, encoding):
    assert load(FLIGHTS, PAGE.encode(encoding)).instance == load(FLIGHTS, RATES).instance


def test_an_xml_spreadsheet_is_named(refusal):
    assert "XML spreadsheet; save it as CSV" in refusal('<?xml version="1.0"?><Workbook>')

"""A problem small enough to work out on paper, and ways to read what is written about it.

Four flights are due in period 3, which has room for 2 flights (chance 0.75) or 1 (0.25). The plan
delays A by a period, cancels B, and sends C and D as scheduled. In bad weather C holds for 50, as
D cannot. So the cost is 100 + 700 = 800, or 850, and 812.5 on average.
"""

import csv
from html.parser import HTMLParser

import tfm_sppy
from tfm_sppy import Instance, Result
from tfm_sppy.report import write_plan_table, write_report

FLIGHTS = [
    {"id": "A", "carrier": "XX", "departure": 1, "enroute": 2, "ground_costs": [100]},
    {"id": "B", "carrier": "XX", "departure": 2, "enroute": 1, "cancel_cost": 700},
    {"id": "C", "carrier": "YY", "departure": 0, "enroute": 3, "hold_costs": [50]},
    {"id": "D", "carrier": "XX", "departure": 2, "enroute": 1},
]
TRIPS = [(2, 4), None, (0, 3), (2, 3)]


def weather(bad=0.25):
    uncertain = {"capacity": [2, 1], "probability": [1 - bad, bad]}
    clear = {"capacity": [3], "probability": [1]}
    return {"kind": "independent", "first_period": 3, "periods": [uncertain, clear]}


def update(*branches):
    """Make a forecast update from (probability, chance of bad weather) pairs."""
    listed = [{"probability": share, "forecast": weather(bad)} for share, bad in branches]
    return {"kind": "update", "period": 1, "branches": listed}


def instance(flights=FLIGHTS, **keys):
    flights = [flight | {"divert_cost": 9000} for flight in flights]
    return Instance.model_validate({"flights": flights, "forecast": weather()} | keys)


def result(problem, trips=None, **keys):
    """Make a result. `trips` maps each branch to its trips, and is `TRIPS` by default."""

    def entry(flight, trip):
        decision = {"departure": trip[0], "arrival": trip[1]} if trip else {"cancelled": True}
        return {"id": flight.id} | decision

    plans = [
        {"branch": branch, "flights": list(map(entry, problem.flights, decided))}
        for branch, decided in (trips or {(): TRIPS}).items()
    ]
    bounds = {"upper_bound": 812.5, "lower_bound": 780, "gap": 0.04}
    run = {"method": "lshaped", "status": "gap_reached", "seconds": 2, "plans": plans}
    return Result.model_validate(bounds | run | keys)


def plan_rows(folder, problem, solved=None):
    solved = solved or result(problem)
    write_plan_table(problem, solved, tfm_sppy.evaluate(problem, solved), folder / "plan.csv")
    with (folder / "plan.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def page(folder, problem, solved=None):
    solved = solved or result(problem)
    write_report(problem, solved, tfm_sppy.evaluate(problem, solved), folder / "report.html")
    return Page((folder / "report.html").read_text(encoding="utf-8"))


class Page(HTMLParser):
    """A page's tags, attributes, table rows and visible text."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.rows, self._pieces = [], [], [], []
        self._in_cell = False
        self.feed(html)
        self.text = " ".join("".join(self._pieces).split())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes
        if tag == "tr":
            self.rows.append([])
        if tag in ("td", "th"):
            self.rows[-1].append("")
            self._in_cell = True
        if tag == "dd":
            self._pieces.append(" ")

    def handle_endtag(self, tag):
        self._in_cell &= tag not in ("td", "th")

    def handle_data(self, data):
        if self.lasttag != "style":
            self._pieces.append(data)
        if self._in_cell:
            self.rows[-1][-1] += data

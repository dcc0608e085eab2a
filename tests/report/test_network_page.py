"""A network's bottlenecks and map."""

import json
import re

import pytest

from tests.networks_by_hand import collection, feature, ring, two_gates
from tfm_sppy import FlightPlan, InputError, Plan, Result, evaluate
from tfm_sppy.report import plot_demand, write_report
from tfm_sppy.report.branch_plans import branch_plans
from tfm_sppy.report.traffic import Loads

DELAYING_B = [
    FlightPlan(id=name, departure=leaves, arrival=leaves + 2)
    for name, leaves in (("A", 1), ("B", 2), ("C", 1))
]
RESULT = Result(
    version=2,
    method="wheel",
    status="optimal",
    upper_bound=100.0,
    seconds=1.0,
    plans=[Plan(branch=(), flights=DELAYING_B)],
    recourse=(),
)


@pytest.fixture
def page(tmp_path):
    def page(instance, **options):
        path = tmp_path / "report.html"
        write_report(instance, RESULT, evaluate(instance, RESULT), path, **options)
        return path.read_text()

    return page


def test_loads_and_chances_are_those_worked_by_hand():
    instance = two_gates()
    loads = Loads(instance, branch_plans(instance, RESULT))
    demand = loads.demands()["BOS arrivals"]
    full = loads.chances_full(evaluate(instance, RESULT).members)
    assert loads.periods == range(2, 6)
    assert [series.tolist() for series in demand] == [
        [0, 2, 0, 0],
        [0, 1, 1, 0],
        [1] * 4,
        [2] * 4,
        [3] * 4,
    ]
    assert full["West"].tolist() == [1, 1, 0, 0]
    assert full["BOS arrivals"].tolist() == [0, 0.5, 0.5, 0]


def test_the_page_stands_alone_and_names_stay_text(page):
    html = page(two_gates(first="<b>$x$&", second="PIT arrivals"))
    assert re.search(r"Most at\s+<b>&lt;b&gt;\$x\$&amp;</b>", html)
    assert re.search(r"Delay\s+<b>1 flight</b> on the ground by 15 minutes", html)
    assert all(f'<path class="{kind}' in html for kind in ("line", "arrivals", "delayed"))
    assert "<b>$x$" not in html
    assert not re.search(r'<script|(src|href)="(?!#)', html)


def test_outlines_may_come_from_a_file(page, tmp_path):
    instance, path = two_gates(second="East").model_copy(update={"outlines": None}), tmp_path / "a"
    assert 'class="map"' not in page(instance)
    path.write_text(json.dumps(collection(feature("Polygon", [ring(-80, -76)], "West"))))
    html = page(instance, airspace=path)
    assert '<path class="area' in html
    assert "No outline for 1 resource" in html


def test_a_networks_demand_is_plotted_for_a_resource():
    assert plot_demand(two_gates(), RESULT, resource="West").axes[0].get_xlim() == (2, 6)
    with pytest.raises(InputError, match="should be one of BOS arrivals, West"):
        plot_demand(two_gates(), RESULT)

"""The figures draw the numbers that `by_hand` works out."""

from xml.etree import ElementTree

import numpy as np
import pytest

import tfm_sppy
from tests.report import by_hand
from tests.report.by_hand import FLIGHTS, TRIPS
from tfm_sppy import report
from tfm_sppy.report.distribution import CostDistribution, distribution_of


def drawn(figure):
    """Return the figure's text, as a notebook shows it."""
    return [text.text for text in ElementTree.fromstring(figure._repr_svg_()).findall(".//{*}text")]


def test_demand_shows_the_schedule_the_plan_and_the_capacity():
    problem = by_hand.instance()
    (axes,) = report.plot_demand(problem, by_hand.result(problem)).axes
    planned, band, lowest, expected = (patch.get_data() for patch in axes.patches)
    assert axes.lines[0].get_ydata().tolist() == [4, 0]
    assert planned.values[::2].tolist() == [2, 1]
    assert (lowest.values.tolist(), band.values.tolist()) == ([1, 3], [2, 3])
    assert expected.values.tolist() == [1.75, 3]


@pytest.mark.parametrize(
    ("branch", "arrivals", "capacity"), [((), 2.4, 1.4), ((0,), 2, 1), ((1,), 3, 2), ((2,), 2, 1.5)]
)
def test_demand_is_averaged_over_branches_or_shown_for_one(branch, arrivals, capacity):
    problem = by_hand.instance(forecast=by_hand.update((0.6, 1), (0.4, 0), (0, 0.5)))
    solved = by_hand.result(problem, {(0,): TRIPS, (1,): [(1, 3), *TRIPS[1:]], (2,): TRIPS})
    planned, *_, expected = report.plot_demand(problem, solved, branch).axes[0].patches
    assert planned.get_data().values[0] == pytest.approx(arrivals)
    assert expected.get_data().values[0] == pytest.approx(capacity)


def test_an_unknown_branch_is_refused():
    problem = by_hand.instance()
    with pytest.raises(tfm_sppy.InputError, match=r"no plan for \[3\]"):
        report.plot_demand(problem, by_hand.result(problem), [3])


def test_the_time_axis_shows_the_clock_and_the_new_day():
    problem = by_hand.instance(start="2024-06-01T23:15:00")
    texts = drawn(report.plot_demand(problem, by_hand.result(problem)))
    assert {"23:45", "2 Jun", "00:15"} <= set(texts)


def test_cost_by_action():
    problem = by_hand.instance()
    figure = report.plot_cost_by_action(tfm_sppy.evaluate(problem, by_hand.result(problem)))
    assert [bar.get_width() for bar in figure.axes[0].patches] == [100, 0, 700, 12.5, 0]


def test_the_distribution_has_both_outcomes_and_a_tail_of_five_percent():
    problem = by_hand.instance()
    solved = by_hand.result(problem)
    assert distribution_of(problem, solved).costs.tolist() == [800, 850]
    usual, tail, _ = report.plot_cost_distribution(problem, solved).axes[0].patches
    assert usual.get_data().values[[0, -1]] == pytest.approx([0.75, 0.2])
    assert (tail.get_data().values - tail.get_data().baseline).sum() == pytest.approx(0.05)


def test_the_tail_takes_part_of_the_scenario_on_its_border():
    distribution = CostDistribution(
        np.array([0.9, 0.08, 0.02]), np.array([0.0, 100.0, 1000.0]), False
    )
    assert (distribution.quantile(0.9), distribution.tail_start) == (0, 100)
    assert distribution.tail_mean == pytest.approx((0.03 * 100 + 0.02 * 1000) / 0.05)


def test_a_carriers_delay_is_shared_among_its_flights_that_fly():
    problem = by_hand.instance()
    figure = report.plot_delay_by_carrier(problem, by_hand.result(problem))
    assert [bar.get_width() for bar in figure.axes[0].patches] == [7.5, 0, 0, 0]
    assert "3 flights, 1 cancelled" in drawn(figure)


def test_small_carriers_are_pooled():
    problem = by_hand.instance(
        [FLIGHTS[3] | {"id": f"F{i}", "carrier": f"C{i}"} for i in range(40)]
    )
    solved = by_hand.result(problem, {(): [(2, 3)] * 40})
    assert {"25 others", "25 flights"} <= set(drawn(report.plot_delay_by_carrier(problem, solved)))


@pytest.mark.parametrize("name", [r"$\oops{$", "$x^2$", r"a\$b", "_hidden", "<b>&"])
def test_names_are_drawn_as_they_are_written(name):
    problem = by_hand.instance([flight | {"carrier": name} for flight in FLIGHTS])
    solved = by_hand.result(problem, history=[{"seconds": 1, "source": name, "upper_bound": 900}])
    assert name in drawn(report.plot_delay_by_carrier(problem, solved))
    assert f"{name}: best plan" in drawn(report.plot_bounds(solved))
    assert name in drawn(report.plot_gaps({name: solved}))


def test_bounds_are_scaled_to_the_end_and_long_histories_are_thinned():
    history = [{"seconds": 0, "source": "rolling", "upper_bound": bound} for bound in (81e3, 812.5)]
    history += [{"seconds": i / 5e3, "source": "ph", "lower_bound": i / 10} for i in range(7801)]
    (axes,) = report.plot_bounds(by_hand.result(by_hand.instance(), history=history)).axes
    low, high = axes.get_ylim()
    assert 0 < low < 780 < 812.5 < high < 2 * 812.5
    assert [line.get_ydata()[-1] for line in axes.lines] == [812.5, 780]
    assert len(axes.lines[1].get_ydata()) < 1000


def test_a_gap_joins_the_best_bounds_of_all_cylinders():
    history = [
        {"seconds": 0, "source": "rolling", "upper_bound": 1000},
        {"seconds": 1, "source": "lagrangian", "lower_bound": 500},
        {"seconds": 1.5, "source": "ph", "upper_bound": 2000, "lower_bound": 750},
    ]
    problem = by_hand.instance()
    runs = {
        "wheel": by_hand.result(problem, history=history),
        "heuristic": by_hand.result(problem, lower_bound=None, gap=None),
    }
    (line,) = report.plot_gaps(runs).axes[0].lines
    assert line.get_xydata()[:3].tolist() == [[1, 0.5], [1.5, 0.25], [2, 0.04]]

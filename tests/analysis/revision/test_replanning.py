"""A revised instance remembers its plan in force, and a solve changes that only for a reason."""

import csv
import json
import random

import jsonschema
import pytest

import tfm_sppy
from runs.schemas import schemas
from tests import brute_force
from tests.small_instances import flight, independent, random_instance, update
from tests.small_networks import random_network
from tests.support import DATA, SHARED, needs_shared
from tfm_sppy import Crossing, Ensemble, Improvement, Instance, Member, Reroute, Result, Status
from tfm_sppy.analysis.revision import replanning
from tfm_sppy.analysis.revision.tie_breaking import with_roles_kept
from tfm_sppy.cli.progress_table import ProgressTable
from tfm_sppy.problem.flight import ReroutedTrip, Trip
from tfm_sppy.problem.holds import expected_cost, member_costs
from tfm_sppy.problem.plan import as_decisions, as_plans
from tfm_sppy.problem.result import Iteration
from tfm_sppy.problem.revision import plans_in_force
from tfm_sppy.report import write_changes_table, write_plan_table, write_report

METHODS = ["wheel", "ef", "lshaped", "rolling", "subgradient"]


def result_of(instance, *decisions, **fields):
    plans = as_plans(instance.flights, {(): decisions})
    defaults = {"method": "test", "status": "heuristic", "upper_bound": 0, "seconds": 0}
    return Result(plans=plans, **defaults | fields)


def delays(instance, result):
    (plan,) = result.plans
    decided = zip(instance.flights, plan.flights, strict=True)
    return [entry.departure - scheduled.departure for scheduled, entry in decided]


def queue(ordered_delays, slots, costs=None, enroutes=None):
    """Flights that are all due in period 6, have been given delays, and are revised in period 2."""
    count = len(ordered_delays)
    flights = [
        flight(f"F{i}", 6 - enroute, enroute, ground_costs=[cost, 3 * cost])
        for i, (cost, enroute) in enumerate(
            zip(costs or [100] * count, enroutes or [2] * count, strict=True)
        )
    ]
    first = Instance(flights=flights, forecast=independent(6, *slots))
    trips = (Trip(f.departure + d, 6 + d) for f, d in zip(flights, ordered_delays, strict=True))
    old = result_of(first, *trips)
    return tfm_sppy.revise(first, old, period=2).instance, old


def north(*slots):
    return Ensemble(first_period=1, members=[Member(probability=1, capacity={"North": slots})])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("ordered", [[1, 0, 0], [0, 0, 1]])
def test_with_no_news_no_flight_changes(method, ordered):
    revised, _ = queue(ordered, [2, 2, 2])
    result = tfm_sppy.solve(revised, method, max_iterations=50)
    assert (delays(revised, result), result.upper_bound) == (ordered, 100)


@pytest.mark.parametrize(("gap", "expected", "cost"), [(0.02, [1, 0], 101), (0.005, [0, 1], 100)])
@pytest.mark.parametrize("method", ["wheel", "lshaped", "ef"])
def test_the_plan_in_force_stands_only_if_it_is_within_the_gap(method, gap, expected, cost):
    revised, _ = queue([1, 0], [1, 1, 1], costs=[101, 100])
    result = tfm_sppy.solve(revised, method, gap=gap)
    assert (delays(revised, result), result.upper_bound) == (expected, cost)
    assert result.gap == pytest.approx(1 - result.lower_bound / cost)
    assert result.gap <= gap
    assert (result.status == "optimal") <= (cost == 100)
    assert min(step.upper_bound or cost for step in result.history) == cost


def test_ef_replaces_any_plan_that_is_not_the_best_unless_given_a_gap():
    revised, _ = queue([1, 0], [1, 1, 1], costs=[100.01, 100])
    assert tfm_sppy.solve(revised, "ef").upper_bound == 100


@pytest.mark.parametrize(
    ("second", "expected", "lower"),
    [((Status.GAP_REACHED, 99.5), [1, 0], 99.5), ((Status.TIME_LIMIT, 90.0), [0, 1], 98.5)],
)
def test_a_proof_that_leaves_the_plan_in_force_in_doubt_is_taken_further(
    monkeypatch, second, expected, lower
):
    revised, _ = queue([1, 0], [1, 1, 1], costs=[101, 100])
    endings, gaps = iter([(Status.GAP_REACHED, 98.5), second]), []

    def method(instance, options, progress):
        gaps.append(options.gap)
        status, bound = next(endings)
        step = Improvement(seconds=1, source="test", lower_bound=bound, upper_bound=100)
        bounds = {"upper_bound": 100, "lower_bound": bound, "history": [step]}
        return result_of(instance, Trip(3, 5), Trip(4, 6), status=status, seconds=1, **bounds)

    monkeypatch.setattr(replanning, "find_method", lambda name: method)
    result = tfm_sppy.solve(revised, "test", gap=0.02)
    assert gaps[1] <= 1 - 0.98 * 101 / 100
    assert (delays(revised, result), result.lower_bound) == (expected, lower)
    assert result.status == "gap_reached"


def test_a_proof_that_is_taken_further_keeps_the_whole_trace(monkeypatch):
    revised, _ = queue([1, 0], [1, 1, 1], costs=[101, 100])
    lower_bounds = iter([98.5, 99.5])
    residuals = {"rho": 1, "primal_residual": 0, "dual_residual": 0}

    def method(instance, options, progress):
        trace = [Iteration(iteration=i, seconds=i, **residuals) for i in (0, 1)]
        fields = {"status": Status.GAP_REACHED, "seconds": 2, "iterations": 1, "trace": trace}
        bounds = {"upper_bound": 100, "lower_bound": next(lower_bounds)}
        return result_of(instance, Trip(3, 5), Trip(4, 6), **fields, **bounds)

    monkeypatch.setattr(replanning, "find_method", lambda name: method)
    result = tfm_sppy.solve(revised, "test", gap=0.02)
    assert [row.iteration for row in result.trace] == [0, 1, 1, 2]
    before_the_end = [result.seconds - row.seconds for row in result.trace]
    assert before_the_end == pytest.approx([4, 3, 2, 1], abs=1e-3)


def test_the_progress_of_a_revised_network_shows_the_hubs_columns(capsys):
    network = tfm_sppy.read_instance(DATA / "net-small.json")
    revised = tfm_sppy.revise(network, tfm_sppy.solve(network), period=2).instance
    table = ProgressTable()
    tfm_sppy.solve(revised, progress=table.show)
    assert "flights apart" in capsys.readouterr().err


def test_a_more_expensive_plan_is_never_reported_not_even_on_the_way(monkeypatch):
    revised, _ = queue([1, 0], [1, 1, 1])

    def method(instance, options, progress):
        worse = result_of(instance, Trip(3, 5), Trip(3, 5), upper_bound=1000)
        progress(worse)
        return worse

    monkeypatch.setattr(replanning, "find_method", lambda name: method)
    seen = []
    seen.append(tfm_sppy.solve(revised, "test", progress=seen.append))
    assert [(delays(revised, each), each.upper_bound) for each in seen] == [([1, 0], 100)] * 2


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("ordered", [[1, 0, 0, 1], [0, 1, 1, 0]])
@pytest.mark.parametrize(("slots", "delayed"), [([3, 3, 3], 1), ([1, 3, 3], 3)])
def test_after_news_flights_that_are_alike_keep_their_roles(method, ordered, slots, delayed):
    revised, _ = queue(ordered, slots, enroutes=[2, 3, 2, 4])
    new = delays(revised, tfm_sppy.solve(revised, method, max_iterations=100))
    assert sum(new) == delayed
    assert sum(a != b for a, b in zip(new, ordered, strict=True)) == 1


def at_random(instance, rng):
    """The instance as revised in period 1 from a random plan."""
    decisions = (rng.choice([*filter(f.allows, (*f.trips(), None))]) for f in instance.flights)
    return tfm_sppy.revise(
        instance, result_of(instance, *decisions), period=1, reopen_cancellations=True
    ).instance


@pytest.mark.parametrize("seed", range(36))
def test_a_revised_sector_gets_a_legal_plan_at_its_true_least_cost(seed):
    revised = at_random(random_instance(seed, cost_scale="ties"), random.Random(seed))
    result = tfm_sppy.solve(revised, "lshaped", gap=0)
    assert result.upper_bound == pytest.approx(brute_force.cost_of(revised, result.plans))
    assert result.upper_bound == pytest.approx(brute_force.optimum(revised))
    if brute_force.cost_of(revised, plans_in_force(revised)) == pytest.approx(result.upper_bound):
        assert result.plans == plans_in_force(revised)


@pytest.mark.parametrize("seed", range(9))
def test_holds_and_diversions_go_with_the_roles(seed):
    network = random_network(seed)
    best = tfm_sppy.solve(network, "ef")
    # The first flight and its twin have been given each other's orders.
    mirrored = {b: [d[-1], *d[1:-1], d[0]] for b, d in as_decisions(network, best.plans).items()}
    old = best.model_copy(update={"plans": as_plans(network.flights, mirrored)})
    revision = {"source": "", "plan_in_force": old.plans}
    revised = Instance(**dict(network) | {"version": 3, "revision": revision})
    kept = with_roles_kept(revised, best)
    assert kept.plans == old.plans
    members = member_costs(revised, mirrored, kept.recourse)
    assert expected_cost(members) == pytest.approx(best.upper_bound)


def test_no_exchange_lets_a_flight_act_on_an_update_that_comes_after_it_leaves():
    early, late = flight("early", 1, 4, ground_costs=[10]), flight("late", 4, 1, ground_costs=[10])
    forecast = update(3, (0.5, independent(5, 2, 2)), (0.5, independent(5, 1, 2)))
    first = Instance(flights=[early, late], forecast=forecast)
    revised = tfm_sppy.revise(first, result_of(first, Trip(2, 6), Trip(4, 5)), period=1).instance
    result = tfm_sppy.solve(revised, "lshaped", gap=0)
    assert brute_force.cost_of(revised, result.plans) == result.upper_bound == 5


def test_the_old_result_is_read_as_what_is_left_of_it(tmp_path):
    revised, old = queue([1, 0], [1, 1, 1])
    tfm_sppy.write_result(old, tmp_path / "old.json")
    old = tfm_sppy.read_result(tmp_path / "old.json")
    # As they stand, its periods would be a legal plan that costs 400.
    assert tfm_sppy.evaluate(revised, old.plans).expected_cost == 400
    assert tfm_sppy.evaluate(revised, old).expected_cost == 100
    assert tfm_sppy.solve(revised, "lshaped", start_from=old, time_limit=0).upper_bound == 100
    again = tfm_sppy.revise(revised, old, period=2).instance
    assert delays(again, tfm_sppy.solve(again, "lshaped")) == [1, 0]


def test_a_revised_instance_is_written_whole_and_may_be_edited(tmp_path):
    revised, _ = queue([2, 1, 0], [1, 1, 1])
    path = tmp_path / "revised.json"
    tfm_sppy.write_instance(revised, path)
    jsonschema.validate(json.loads(path.read_text()), schemas()["tfm-instance-3.json"])
    assert tfm_sppy.read_instance(path) == revised

    tighter = revised.flights[0].model_copy(update={"ground_costs": ()})
    flights = tighter, revised.flights[1], flight("extra", 5, 2)
    edited = Instance(**dict(revised) | {"flights": flights})
    result = tfm_sppy.solve(edited, "lshaped")
    assert (delays(edited, result), result.upper_bound) == ([0, 1, 0], 100)
    write_changes_table(edited, result, tmp_path / "changes.csv")
    assert [row["flight"] for row in table(tmp_path / "changes.csv")] == ["F0"]


def test_plans_for_updates_to_come_stay_in_force_or_give_way_to_the_likeliest():
    flights = [flight(name, 5, 1, ground_costs=[10]) for name in "AB"]
    forecast = update(4, (0.3, independent(6, 2, 2)), (0.7, independent(6, 1, 1)))
    first = Instance(flights=flights, forecast=forecast)
    plans = as_plans(flights, {(0,): [Trip(5, 6), Trip(5, 6)], (1,): [Trip(6, 7), Trip(5, 6)]})
    old = result_of(first, None, None).model_copy(update={"plans": plans})
    same = tfm_sppy.revise(first, old, period=2).instance
    result = tfm_sppy.solve(same, "lshaped")
    assert [[f.departure for f in plan.flights] for plan in result.plans] == [[4, 4], [5, 4]]
    assert delays(same, tfm_sppy.solve(same, "lshaped", stages=2)) == [1, 0]
    plain = tfm_sppy.revise(first, old, period=2, forecast=independent(5, 1, 1)).instance
    assert delays(plain, tfm_sppy.solve(plain, "lshaped")) == [1, 0]


def test_a_stay_that_is_under_way_keeps_its_slot():
    stay, later = (
        Crossing(resource="North", after=0, periods=3),
        Crossing(resource="North", after=2),
    )
    inside = flight("Inside", 1, 3, crossings=[stay], hold_costs=[1])
    following = flight("Next", 1, 3, crossings=[later], hold_costs=[200])
    first = Instance(flights=[inside, following], forecast=north(2, 2, 2, 2, 2))
    old = result_of(first, Trip(1, 4), Trip(1, 4))
    revised = tfm_sppy.revise(first, old, period=3, forecast=north(1, 1, 1)).instance
    assert tfm_sppy.solve(revised).upper_bound == 200


def test_reserved_slots_are_carried_on():
    reserved = {"first_period": 2, "slots": [1, 2, 3, 4]}
    first = Instance(flights=[flight("A", 4, 1)], forecast=independent(5, 4), reserved=reserved)
    revised = tfm_sppy.revise(first, result_of(first, Trip(4, 5)), period=4).instance
    assert (revised.reserved.first_period, revised.reserved.slots) == (1, (3, 4))
    assert tfm_sppy.solve(revised, "lshaped").upper_bound == 1000


def table(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_the_tables_and_the_page_count_from_the_original_schedule(tmp_path):
    gate = [Crossing(resource="North", after=1)]
    detour = Reroute(
        name="south", cost=5, enroute=7, crossings=[Crossing(resource="North", after=7)]
    )
    flights = [
        flight("A", 1, 6, ground_costs=[50], late_costs=[9], reroutes=[detour]),
        flight("<B>", 3, 1, ground_costs=[10, 20, 30], crossings=gate),
    ]
    first = Instance(flights=flights, forecast=north(*[1] * 12), start="2026-07-15T14:00:00")
    old = result_of(first, ReroutedTrip(2, 10, "south"), Trip(6, 7))
    once = tfm_sppy.revise(first, old, period=3).instance
    twice = tfm_sppy.revise(once, old, period=2).instance
    result = tfm_sppy.solve(twice, "ef")
    evaluation = tfm_sppy.evaluate(twice, result)
    write_plan_table(twice, result, evaluation, tmp_path / "plan.csv")
    write_changes_table(twice, result, tmp_path / "changes.csv")
    write_report(twice, result, evaluation, tmp_path / "report.html")

    a, b = table(tmp_path / "plan.csv")
    assert (a["action"], a["route"]) == ("ground delay and slow down and reroute", "south")
    assert (a["scheduled_departure"][-5:], a["controlled_departure"][-5:]) == ("14:00", "14:15")
    assert [a[f"{key}_minutes"] for key in ("ground_delay", "speed_change", "delay")] == [
        "15",
        "15",
        "45",
    ]
    assert (b["scheduled_departure"][-5:], b["delay_minutes"]) == ("14:30", "15")
    (change,) = table(tmp_path / "changes.csv")
    times = change["previous_controlled_departure"][-5:], change["controlled_departure"][-5:]
    assert (change["flight"], *times) == ("<B>", "15:15", "14:45")
    page = (tmp_path / "report.html").read_text()
    assert "Give new orders to <b>1 flight</b>" in page
    assert "ground delay, 15:15 to 15:30" in page
    assert "<B>" not in page


def test_three_ranks_keep_the_plan_in_force_and_list_no_change(start, tmp_path):
    revised, old = queue([1, 0], [1, 1, 1], costs=[101, 100])
    tfm_sppy.write_instance(revised, tmp_path / "revised.json")
    tfm_sppy.write_result(old, tmp_path / "old.json")
    flags = "--gap=0.02", "--start-from", tmp_path / "old.json", "--no-report"
    job = start(tmp_path / "revised.json", *flags, ranks=3).succeed()
    assert job.checked_result().upper_bound == 101
    assert "The plan in force stands" in job.stdout
    assert (job.out / "changes.csv").read_text().count("\n") == 1


@needs_shared
def test_four_hours_at_new_york_change_no_flight_when_there_is_no_news():
    first = tfm_sppy.read_instance(SHARED / "instances" / "nyc-4h.json")
    revised = tfm_sppy.revise(first, tfm_sppy.solve(first, gap=0.01), period=4).instance
    result = tfm_sppy.solve(revised, gap=0.02)
    assert result.plans == plans_in_force(revised)
    assert result.gap <= 0.02

"""Reserved slots count everywhere as if they had been taken off the forecast by hand."""

import json
import random

import jsonschema
import numpy as np
import pytest
from pydantic import ValidationError

import tfm_sppy
from runs.schemas import schemas
from tests import brute_force
from tests.networks_by_hand import two_gates
from tests.small_instances import PERIODS, random_instance
from tests.small_networks import PERIODS as NETWORK_PERIODS
from tests.small_networks import random_network
from tfm_sppy import Instance, Reserved
from tfm_sppy.problem.holds import member_costs
from tfm_sppy.problem.plan import as_decisions
from tfm_sppy.report import write_report
from tfm_sppy.report.branch_plans import branch_plans
from tfm_sppy.report.comparison_text import comparison_numbers
from tfm_sppy.report.traffic import Loads, sector_demand


def reserving(instance, first_period, slots):
    fields = instance.model_dump(exclude={"version"})
    return Instance(**fields | {"reserved": {"first_period": first_period, "slots": slots}})


def by_hand(instance):
    """The same problem with no `reserved`. A constant resource moves into the members."""
    fields = instance.model_dump(mode="json", exclude={"version"})
    reserved, steady = fields.pop("reserved"), fields.pop("capacity") or {}

    def left(capacity, slots, period):
        return max(capacity - dict(enumerate(slots, reserved["first_period"])).get(period, 0), 0)

    def subtract(forecast):
        for branch in forecast.get("branches", ()):
            subtract(branch["forecast"])
        for i, period in enumerate(forecast.get("periods", ())):
            at = forecast["first_period"] + i
            period["capacity"] = [left(c, reserved["slots"], at) for c in period["capacity"]]
        for member in forecast.get("members", ()):

            def row(capacities, slots):
                numbered = enumerate(capacities, forecast["first_period"])
                return [left(capacity, slots, at) for at, capacity in numbered]

            if instance.is_network:
                table = member["capacity"] | {
                    name: [room] * len(NETWORK_PERIODS) for name, room in steady.items()
                }
                slots = reserved["slots"]
                member["capacity"] = {name: row(table[name], slots.get(name, ())) for name in table}
            else:
                member["capacity"] = row(member["capacity"], reserved["slots"])

    subtract(fields["forecast"])
    return Instance(**fields)


def sector(seed):
    rng = random.Random(seed)
    slots = [rng.choice((0, 1, 1, 3)) for _ in range(4)]
    return reserving(random_instance(seed), PERIODS.start + rng.randint(-1, 2), slots)


def network(seed):
    rng = random.Random(seed)
    slots = {name: [rng.choice((0, 1, 2)) for _ in range(4)] for name in ("north", "field")}
    return reserving(random_network(seed), 2, slots)


@pytest.mark.parametrize("method", ["wheel", "ef", "lshaped", "rolling", "subgradient"])
@pytest.mark.parametrize("seed", [0, 6, 12, 18])
def test_every_method_leaves_a_sector_s_reserved_slots_alone(method, seed):
    instance = sector(seed)
    result, net = tfm_sppy.solve(instance, method, max_iterations=30), by_hand(instance)
    assert result.version == 1
    assert result.upper_bound == pytest.approx(brute_force.cost_of(net, result.plans))
    assert (result.lower_bound or 0) <= brute_force.optimum(net) * (1 + 1e-6)
    evaluation, expected = (tfm_sppy.evaluate(problem, result) for problem in (instance, net))
    assert evaluation.expected_cost == pytest.approx(result.upper_bound)
    assert evaluation.first_come_cost == pytest.approx(expected.first_come_cost)


@pytest.mark.parametrize("seed", range(6))
def test_a_network_s_reserved_slots_are_left_alone(seed):
    instance = network(seed)
    net = by_hand(instance)
    best = tfm_sppy.solve(net, "ef").upper_bound
    assert tfm_sppy.solve(instance, "ef").upper_bound == pytest.approx(best)
    result = tfm_sppy.solve(instance, max_iterations=10)
    assert result.version == 2
    assert result.lower_bound <= best * (1 + 1e-6)
    assert member_costs(net, as_decisions(net, result.plans), result.recourse)


def test_holds_that_take_a_reserved_slot_do_not_fit():
    free = two_gates()
    result = tfm_sppy.solve(free, "ef")
    taken = reserving(free, 2, {"West": [1]})
    assert member_costs(taken, as_decisions(taken, result.plans), result.recourse) is None


@pytest.mark.parametrize("instance", [sector(0), sector(6), network(0), network(1)])
def test_the_rivals_and_the_figures_see_what_is_left(instance):
    net = by_hand(instance)
    numbers, expected = (
        comparison_numbers(tfm_sppy.compare(problem)) for problem in (instance, net)
    )
    for key in ("as_scheduled", "ration_by_schedule", "mean_forecast", "wait_and_see"):
        assert numbers[key] == pytest.approx(expected[key], rel=0.01)
    result = tfm_sppy.solve(instance, time_limit=0)

    def drawn(problem):
        plans = branch_plans(problem, result)
        if not problem.is_network:
            return sector_demand(problem, plans)
        return [demand for _, demand in sorted(Loads(problem, plans).demands().items())]

    assert np.allclose(drawn(instance), drawn(net))


@pytest.mark.parametrize(("instance", "older"), [(sector(0), 1), (network(0), 2)])
def test_only_an_instance_with_a_new_key_is_written_as_version_3(instance, older, tmp_path):
    path = tmp_path / "instance.json"
    tfm_sppy.write_instance(instance, path)
    jsonschema.validate(json.loads(path.read_text()), schemas()["tfm-instance-3.json"])
    assert tfm_sppy.read_instance(path) == instance
    tfm_sppy.write_instance(instance.model_copy(update={"reserved": None}), path)
    assert tfm_sppy.read_instance(path).version == older


@pytest.mark.parametrize(
    ("instance", "slots", "message"),
    [
        (two_gates(), [1], "a network needs a list for each resource"),
        (two_gates(), {"west": [1]}, "'west' is not one of the resources; did you mean 'West'"),
        (random_instance(0), {"West": [1]}, "a single sector needs one list"),
        (random_instance(0), [-1], "greater than or equal to 0"),
        (random_instance(0), [0] * 4001, "past the limit of 4,000 periods"),
    ],
)
def test_bad_slots_are_refused(instance, slots, message):
    with pytest.raises(ValidationError, match=message):
        reserving(instance, 1, slots)


def test_an_older_version_has_no_reserved_slots():
    with pytest.raises(ValidationError, match="'reserved' needs \"version\": 3"):
        Instance(**dict(random_instance(0)) | {"reserved": Reserved(first_period=1, slots=[1])})


def test_the_page_says_how_many_slots_are_reserved(tmp_path):
    instance = reserving(random_instance(0), PERIODS.start, [2, 0, 1])
    result = tfm_sppy.solve(instance, "lshaped")
    write_report(instance, result, tfm_sppy.evaluate(instance, result), tmp_path / "report.html")
    assert "<b>3 slots</b> reserved" in (tmp_path / "report.html").read_text()

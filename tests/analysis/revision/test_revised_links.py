"""A revision carries rotations and limits on, and no command takes a plan that breaks them."""

import random

import pytest

from tests.small_instances import flight, independent
from tests.small_links import obeys, random_linked, trips_of
from tfm_sppy import (
    Crossing,
    Ensemble,
    InputError,
    Instance,
    Limit,
    Member,
    Result,
    Rotation,
    evaluate,
    read_instance,
    revise,
    solve,
    write_instance,
)
from tfm_sppy.problem.flight import Trip
from tfm_sppy.problem.plan import as_plans
from tfm_sppy.problem.revision import plans_in_force

OPEN = Ensemble(first_period=1, members=[Member(probability=1, capacity={"gate": [1] * 30})])


def shuttle(limits=(), **changes):
    """N1 leaves A in period 1, B in 4, A in 7 and B in 10. Each flight takes two periods."""
    terms = {"ground_costs": [10, 30], "hold_costs": [1] * 5, "cancel_cost": 100} | changes
    terms["crossings"] = [Crossing(resource="gate", after=2)]
    flights = [
        flight(f"F{i + 1}", 1 + 3 * i, 2, origin="AB"[i % 2], destination="BA"[i % 2], **terms)
        for i in range(4)
    ]
    rotation = Rotation(aircraft="N1", flights=[f.id for f in flights], turns=[1] * 3)
    return Instance(flights=flights, forecast=OPEN, rotations=[rotation], limits=limits)


def planned(instance, *delays):
    trips = [
        None if delay is None else Trip(f.departure + delay, f.arrival + delay)
        for f, delay in zip(instance.flights, delays, strict=True)
    ]
    plans = as_plans(instance.flights, {(): trips})
    return Result(method="test", status="heuristic", upper_bound=0, seconds=0, plans=plans)


def departures(revised):
    return {f.id: f.departure for f in plans_in_force(revised)[0].flights}


def test_a_plan_that_breaks_a_link_is_refused_by_its_name():
    instance = shuttle(limits=[Limit(name="few", measure="cancellations", at_most=1)])
    for delays, message in [
        ((1, 0, 0, 0), "aircraft 'N1': flight 'F2' leaves in period 4, but the aircraft is not"),
        ((0, 0, None, None), "the plan breaks the limit 'few': it uses 2 of at most 1"),
    ]:
        result = planned(instance, *delays)
        with pytest.raises(InputError, match=message):
            evaluate(instance, result)
        with pytest.raises(InputError, match=f"--start-from: .*{message}"):
            solve(instance, "ef", start_from=result)
        with pytest.raises(InputError, match=message):
            revise(instance, result, period=2)


def test_a_flight_is_kept_until_its_aircraft_is_ready_again():
    instance = shuttle()
    longer = instance.rotations[0].model_copy(update={"turns": (3, 1, 1)})
    instance = instance.model_copy(update={"rotations": (longer,)})
    result = planned(instance, 0, 2, 2, 2)
    # F1 has landed in period 3, and its aircraft is ready in 6.
    revised = revise(instance, result, period=4).instance
    assert revised.rotations == (longer,)
    assert (revised.flights[0].arrival, revised.flights[0].crossings) == (0, ())
    assert solve(revised, "ef").upper_bound == 90
    (later,) = revise(instance, result, period=6).instance.rotations
    assert (later.flights, later.turns) == (("F2", "F3", "F4"), (1, 1))


def test_a_cancelled_flight_is_not_reopened_where_its_aircraft_cannot_be():
    instance = shuttle()
    revised = revise(
        instance, planned(instance, 0, None, None, 0), period=5, reopen_cancellations=True
    ).instance
    assert [f.id for f in revised.flights] == ["F4"]
    assert revised.spent_cost == 200


def test_limits_are_lowered_by_what_is_used():
    limits = [
        Limit(measure="ground_delay", at_most=9),
        Limit(measure="planned_cost", flights=["F1", "F2"], at_most=100),
        Limit(measure="cancellations", at_most=3),
    ]
    instance = shuttle(limits=limits)
    # F1 has flown a period late, F2 has waited for one of its two, and F4 is cancelled.
    made = revise(instance, planned(instance, 1, 2, 2, None), period=5)
    assert [(limit.at_most, limit.flights) for limit in made.instance.limits] == [
        (7, None),
        (80, ("F2",)),
        (2, None),
    ]
    assert not any("raised" in warning for warning in made.warnings)


def test_a_holding_aircraft_delays_even_a_flight_that_was_due_to_have_left():
    instance = shuttle(limits=[Limit(name="delay", measure="ground_delay", at_most=1)])
    made = revise(instance, planned(instance, 0, 0, 0, 0), period=5, holding=["F1"])
    assert departures(made.instance) == {"F1": -3, "F2": 2, "F3": 5, "F4": 8}
    assert made.instance.limits[0].at_most == 5
    assert made.warnings == (
        "delayed or cancelled, as their aircraft is holding: F2, F3, F4",
        "raised the limit 'delay' by 5, as the plan in force now needs 6 in all",
    )


def test_flights_that_cannot_wait_for_it_are_cancelled_or_else_allowed_to():
    schedule = planned(shuttle(), 0, 0, 0, 0)
    cancelled = revise(shuttle(), schedule, period=6, holding=["F1"]).instance
    assert departures(cancelled) == {"F1": -4, "F2": None, "F3": None, "F4": 5}
    made = revise(shuttle(cancel_cost=None), schedule, period=6, holding=["F1"])
    assert departures(made.instance) == {"F1": -4, "F2": 2, "F3": 5, "F4": 8}
    assert [f.ground_costs for f in made.instance.flights[1:3]] == [(20,), (10, 30, 50)]
    assert "cannot be cancelled instead: F2, F3, F4" in made.warnings[-1]
    with pytest.raises(InputError, match="'F2' cannot have left, as its aircraft is holding"):
        revise(shuttle(), schedule, period=7, holding=["F1", "F2"])


def test_a_plan_in_force_that_breaks_a_new_limit_does_not_stand():
    instance = shuttle()
    limit = Limit(measure="ground_delay", at_most=1)
    revised = revise(instance, planned(instance, 1, 2, None, None), period=3).instance
    result = solve(Instance(**dict(revised) | {"limits": [limit]}), "ef", gap=0.9)
    assert trips_of(result.plans[0])["F2"] == (3, 5, None)


def test_flights_do_not_exchange_roles_against_a_limit():
    flights = [flight(name, ground_costs=[10]) for name in "AB"]
    limits = [Limit(measure="ground_delay", flights=["A"], at_most=0)]
    instance = Instance(flights=flights, forecast=independent(2, 1, 1))
    revised = revise(instance, planned(instance, 1, 0), period=1).instance
    result = solve(Instance(**dict(revised) | {"limits": limits}), "lshaped")
    assert [f.departure for f in result.plans[0].flights] == [1, 2]


@pytest.mark.parametrize("seed", range(15))
def test_what_was_flown_and_the_new_plan_together_obey_the_first_instance(seed, tmp_path):
    rng, first = random.Random(seed), random_linked(seed, flights=5)
    result, period = solve(first, "ef"), rng.randint(2, 4)
    branch = [1] if len(result.plans) > 1 and period >= 3 else []
    reopen = rng.random() < 0.5
    try:
        made = revise(first, result, period=period, branch=branch, reopen_cancellations=reopen)
    except InputError as error:
        assert "no flight is left" in str(error)
        return
    write_instance(made.instance, tmp_path / "revised.json")
    # New weather, so that the plan changes.
    revised = read_instance(tmp_path / "revised.json")
    revised = Instance(**dict(revised) | {"forecast": random_linked(3 * seed + 99).forecast})
    whole = trips_of(result.plans[-1])
    for name, trip in trips_of(solve(revised, "ef").plans[0]).items():
        if not (whole[name] and whole[name][0] < period):
            whole[name] = trip and (trip[0] + period - 1, trip[1] + period - 1, trip[2])
    assert obeys(first, whole)

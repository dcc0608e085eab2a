"""A user's own Pyomo constraints are obeyed, or refused by name."""

import json
import math
import random

import pyomo.environ as pyo
import pytest

import tfm_sppy
from tests import small_links
from tests.small_instances import flight, independent
from tests.small_links import obeys, random_linked, trips_of
from tests.support import DATA, run
from tfm_sppy import InputError, Instance, Limit, SolverError, read_instance, read_result, solve
from tfm_sppy.analysis.revision import replanning
from tfm_sppy.formulation.program import program_of
from tfm_sppy.formulation.repair import first_feasible_plan
from tfm_sppy.formulation.user_constraints import translate_constraints
from tfm_sppy.runtime.deadline import Deadline

COSTS = {"ground_costs": [100, 300], "cancel_cost": 900}
# Both want the one slot in period 2, and B is the cheaper to delay.
PAIR = Instance(
    flights=[flight("A", **COSTS), flight("B", ground_costs=[50]), flight("C", 3)],
    forecast=independent(2, 1, 1, 2),
)


def constraint(expression):
    def constraints(plan, instance):
        plan.mine = pyo.Constraint(expr=expression(plan))

    return constraints


def random_rule(instance, seed):
    """Return one random row twice: as a user's function, and as a plain test of a plan."""
    rng, flights = random.Random(seed), instance.flights
    kinds = ("cancelled", "rerouted", "ground_delay", "planned_cost", "departs")
    terms = [
        (rng.choice(kinds), f, f.departure + rng.randint(0, 1), rng.choice((-1, 1, 2)))
        for f in rng.choices(flights, k=4)
    ]
    low, high = rng.choice(((None, 0), (1, None), (1, 1), (2, 3)))

    def total(value):
        return sum(c * value(k, f, t) / (300 if k == "planned_cost" else 1) for k, f, t, c in terms)

    def constraints(plan, _):
        body = total(lambda k, f, t: getattr(plan, k)[(f.id, t) if k == "departs" else f.id])
        plan.mine = pyo.Constraint(expr=(low, body, high))

    def allowed(trips):
        def value(kind, f, period):
            trip = trips[f.id]
            return {
                "cancelled": trip is None,
                "rerouted": bool(trip and trip[2]),
                "ground_delay": trip[0] - f.departure if trip else 0,
                "planned_cost": small_links.options(f)[trip],
                "departs": bool(trip) and trip[0] == period,
            }[kind]

        left_side = total(value)
        return (low is None or left_side >= low - 1e-9) and (
            high is None or left_side <= high + 1e-9
        )

    return constraints, allowed


@pytest.mark.parametrize("seed", range(12))
def test_the_extensive_form_agrees_with_trying_every_plan(seed):
    instance = random_linked(seed)
    constraints, allowed = random_rule(instance, seed)
    best = small_links.optimum(instance, allowed)
    if math.isinf(best):
        with pytest.raises(InputError, match="no plan can obey 'mine'"):
            solve(instance, "ef", constraints=constraints)
        return
    seen = []
    result = solve(instance, "ef", constraints=constraints, progress=seen.append)
    assert (result.lower_bound, result.upper_bound) == pytest.approx((best, best))
    for reported in (*seen, result):
        assert reported.constraints == ("mine",)
        assert all(obeys(instance, t) and allowed(t) for t in map(trips_of, reported.plans))


def test_limits_written_as_constraints_give_the_same_optimum():
    linked = read_instance(DATA / "net-linked.json")

    def constraints(plan, instance):
        share, reroutes, delay = linked.limits
        of_yy = [f.id for f in instance.flights if f.carrier == share.carrier]
        plan.share = pyo.Constraint(expr=sum(plan.planned_cost[i] for i in of_yy) <= share.at_most)
        plan.reroutes = pyo.Constraint(expr=sum(plan.rerouted.values()) <= reroutes.at_most)
        plan.delay = pyo.Constraint(
            expr=sum(plan.ground_delay[i] for i in delay.flights) <= delay.at_most
        )

    result = solve(linked.model_copy(update={"limits": ()}), "ef", constraints=constraints)
    assert result.upper_bound == pytest.approx(16463)
    assert result.constraints == ("share", "reroutes", "delay")


@pytest.mark.parametrize("method", ["wheel", "ef", "lshaped"])
@pytest.mark.parametrize(
    ("expression", "cost"),
    [
        (lambda plan: plan.ground_delay["B"] <= plan.ground_delay["A"], 100),
        (lambda plan: plan.cancelled["A"] == 1, 900),
        (lambda plan: plan.departs["A", 3] + plan.departs["B", 10**30] >= 1, 300),
    ],
)
def test_a_sector_obeys_even_what_its_schedule_breaks(method, expression, cost):
    result = solve(PAIR, method, constraints=constraint(expression), gap=0)
    assert (result.lower_bound, result.upper_bound) == pytest.approx((cost, cost))


def test_blocks_indexes_and_inactive_constraints_mean_what_they_do_in_pyomo():
    def constraints(plan, instance):
        plan.part = pyo.Block()
        plan.part.each = pyo.Constraint(["A", "B"], rule=lambda _, i: plan.ground_delay[i] == 0)
        plan.part.each["A"].deactivate()
        plan.off = pyo.Constraint(expr=plan.cancelled["A"] >= 1)
        plan.off.deactivate()

    result = solve(PAIR, "ef", constraints=constraints)
    assert (result.upper_bound, result.constraints) == (100, ("part.each",))


def adds(name, make):
    return lambda plan, instance: setattr(plan, name, make(plan))


def at_odds(plan, instance):
    plan.harmless = pyo.Constraint(expr=plan.ground_delay["B"] >= 1)
    plan.late = pyo.Constraint(expr=plan.ground_delay["A"] >= 1)
    plan.gone = pyo.Constraint(expr=plan.cancelled["A"] >= 1)


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        (constraint(lambda p: p.cancelled["A"] * p.cancelled["B"] <= 0), "'mine' is not linear"),
        (constraint(lambda p: abs(p.ground_delay["A"]) <= 1), "'mine' is not linear"),
        (constraint(lambda p: math.nan * p.cancelled["A"] <= 1), "'mine' has a number that is not"),
        (adds("z", lambda p: pyo.Var()), "'z' is a new variable"),
        (adds("aim", lambda p: pyo.Objective(expr=p.cancelled["A"])), "'aim' is of the kind Obj"),
        (adds("few", lambda p: p.cancelled["A"] <= 0), "'few' is a bare comparison"),
        (lambda p, i: p.cancelled["A"] <= 0, "should add it to the block"),
        (constraint(lambda p: p.cancelled["Z"] <= 0), r"line \d+: KeyError: Index 'Z' is not val"),
        (constraint(lambda p: p.cancelled["C"] >= 1), "no plan can obey 'mine'$"),
        (constraint(lambda p: 2 * p.ground_delay["A"] == 1), "no plan can obey 'mine'$"),
        (at_odds, "no plan can obey them all together"),
    ],
)
def test_what_cannot_be_obeyed_is_refused_by_name(constraints, message, capfd):
    with pytest.raises(InputError, match=message):
        solve(PAIR, "lshaped", constraints=constraints)
    assert capfd.readouterr().out == ""


def test_a_first_plan_frees_more_and_more_aircraft_until_it_obeys():
    instance = tfm_sppy.generate(flights=200, periods=30, sectors=9, members=1, rotations=True)

    def first_plan(least):
        many = translate_constraints(
            constraint(lambda p: sum(p.cancelled.values()) >= least), instance
        )
        program = program_of(instance, constraints=many)
        return first_feasible_plan(program, program.as_scheduled(), many.components, Deadline())[()]

    for least in (3, 150, 200):
        plan = first_plan(least)
        trips = {f.id: t and (*t[:2], t.route) for f, t in zip(instance.flights, plan, strict=True)}
        assert obeys(instance, trips)
        assert least <= plan.count(None) <= least + 100
    with pytest.raises(InputError, match=r"no plan can obey 'mine'$"):
        first_plan(201)


def test_a_constraint_at_odds_with_a_limit_says_so():
    limited = Instance(
        **dict(PAIR) | {"version": 3, "limits": [Limit(measure="cancellations", at_most=0)]}
    )
    with pytest.raises(InputError, match="'mine' and the instance's rotations and limits"):
        solve(limited, "ef", constraints=constraint(lambda p: p.cancelled["A"] == 1))


def test_a_start_that_breaks_a_constraint_is_never_an_incumbent(caplog):
    start, seen = solve(PAIR, "lshaped"), []
    on_time = constraint(lambda p: p.ground_delay["B"] == 0)
    result = solve(PAIR, "lshaped", constraints=on_time, start_from=start, progress=seen.append)
    assert (start.upper_bound, result.upper_bound) == (50, 100)
    assert all(trips_of(reported.plans[0])["B"][0] == 1 for reported in seen)
    assert "that plan breaks the constraint 'mine'" in caplog.text


def test_with_no_time_there_is_a_plan_only_if_the_schedule_obeys():
    assert solve(PAIR, "ef", constraints=constraint(lambda p: p.cancelled["A"] == 0), time_limit=0)
    with pytest.raises(SolverError, match="the time ran out before any plan obeyed the constraint"):
        solve(PAIR, "ef", constraints=constraint(lambda p: p.cancelled["A"] == 1), time_limit=0)


def test_a_method_that_ignores_the_rows_is_refused(monkeypatch):
    on_time, seen = constraint(lambda p: p.ground_delay["B"] == 0), []
    with pytest.raises(InputError, match=r"rolling cannot obey the constraint 'mine'.*wheel"):
        solve(PAIR, "rolling", constraints=on_time)
    unconstrained = solve(PAIR, "lshaped")

    def foreign(instance, options, progress):
        progress(unconstrained)
        return unconstrained

    monkeypatch.setattr(replanning, "find_method", lambda name: foreign)
    with pytest.raises(InputError, match="--method foreign made a plan that breaks the constraint"):
        solve(PAIR, "foreign", constraints=on_time, progress=seen.append)
    assert seen == []


def test_a_plan_in_force_falls_to_a_new_constraint_and_revise_asks_for_it_again():
    revised = tfm_sppy.revise(PAIR, solve(PAIR, "lshaped"), period=1).instance
    result = solve(revised, "lshaped", constraints=constraint(lambda p: p.ground_delay["B"] == 0))
    assert result.upper_bound == 100
    (warning,) = tfm_sppy.revise(revised, result, period=1).warnings
    assert warning.endswith("give them to solve again: mine")


def test_the_command_reads_a_file_and_names_the_line_of_a_fault(tmp_path):
    tfm_sppy.write_instance(PAIR, tmp_path / "pair.json")
    file, out = tmp_path / "mine.py", tmp_path / "out"
    arguments = "solve", tmp_path / "pair.json", "--out", out, "--constraints", file
    file.write_text("def constraints(plan, instance)\n")
    done = run(*arguments)
    assert (done.returncode, out.exists()) == (2, False)
    assert f"{file}: line 1: not valid Python" in done.stderr
    file.write_text(
        "import pyomo.environ as pyo\n"
        "def constraints(plan, instance):\n"
        "    plan.drop = pyo.Constraint(expr=plan.cancelled['A'] == 1)\n",
        "utf-16",
    )
    assert run(*arguments, "--no-report", "--method", "lshaped").returncode == 0
    assert read_result(out / "result.json").upper_bound == 900
    assert json.loads((out / "result.json").read_text())["constraints"] == ["drop"]

"""Check the holds and diversions that a network's recourse finds for a plan."""

from itertools import cycle, islice
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest

from tests.small_networks import random_network
from tfm_sppy import Crossing, Ensemble, Flight, Instance, Member, read_instance
from tfm_sppy.formulation.plan_cost import PlanEvaluator
from tfm_sppy.formulation.program import program_of
from tfm_sppy.problem.holds import expected_cost, member_costs
from tfm_sppy.recourse.network import holding
from tfm_sppy.recourse.network.expectation import ROUGH
from tfm_sppy.recourse.network.holding import HoldingProblem
from tfm_sppy.runtime.deadline import Deadline


def test_first_fit_lets_a_flight_that_cannot_hold_go_first():
    # Both want the gate's one slot in period 3. The earlier flight gets it, unless it gives way.
    gate, fix = Crossing(resource="Gate", after=2), Crossing(resource="Fix", after=1)
    terms = {"departure": 1, "enroute": 2, "divert_cost": 40_000}
    flights = [
        Flight(id="early", crossings=[fix, gate], hold_costs=[400], **terms),
        Flight(id="short of fuel", crossings=[gate], **terms),
    ]
    certain = Ensemble(first_period=1, members=[Member(probability=1, capacity={"Gate": [1] * 4})])
    program = program_of(Instance(flights=flights, capacity={"Fix": 1}, forecast=certain))
    evaluator = PlanEvaluator(program, Deadline())
    assert evaluator.evaluate(evaluator.tender(program.as_scheduled()), ROUGH).upper == 400


def repeated(instance, members):
    """Return the instance with an ensemble that goes round its members to make this many."""
    forecast = instance.forecast
    rows = islice(cycle(member.capacity for member in forecast.members), members)
    many = [Member(probability=1 / members, capacity=row) for row in rows]
    return instance.model_copy(update={"forecast": forecast.model_copy(update={"members": many})})


@pytest.mark.parametrize("seed", range(20))
def test_first_fit_gives_a_batch_of_scenarios_what_it_gives_each_alone(seed):
    program, rng = program_of(random_network(seed)), np.random.default_rng(seed)
    counts = PlanEvaluator(program, Deadline()).tender(program.as_scheduled()).counts[0]
    cells = len(program.groups.period_of)
    problem = HoldingProblem(program.groups.trajectories, counts, cells)
    capacities = rng.integers(0, 4, (30, cells))
    prices = rng.choice([0.0, 0.0, 300.0, 900.0], capacities.shape)
    alone = [problem.first_fit(capacities[[i]], prices[[i]], problem.flown)[0] for i in range(30)]
    assert problem.first_fit(capacities, prices, problem.flown) == alone
    hurried = problem.first_fit(capacities, prices, problem.flown, single_pass=True)
    assert all(one.cost >= best.cost for one, best in zip(hurried, alone, strict=True))


def test_after_the_deadline_a_large_ensemble_is_evaluated_in_batches(monkeypatch):
    instance = repeated(read_instance(Path(__file__).parents[2] / "data" / "net-30.json"), 5000)
    program = program_of(instance)
    evaluator, plan = PlanEvaluator(program, Deadline(0)), program.as_scheduled()
    kernel = Mock(wraps=holding.first_fit)
    monkeypatch.setattr(holding, "first_fit", kernel)
    monkeypatch.setattr(holding, "new_highs", Mock(side_effect=AssertionError))
    bounds = evaluator.upper_bound(plan, evaluator.evaluate(evaluator.tender(plan), 0.01))
    assert kernel.call_count < 500
    checked = member_costs(instance, plan, bounds.recourse)
    assert expected_cost(checked) == pytest.approx(bounds.upper)

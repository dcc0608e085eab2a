"""Check the holds and diversions that a network's recourse finds for a plan."""

from tfm_sppy import Crossing, Ensemble, Flight, Instance, Member
from tfm_sppy.formulation.plan_cost import PlanEvaluator
from tfm_sppy.formulation.program import program_of
from tfm_sppy.recourse.network.expectation import ROUGH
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

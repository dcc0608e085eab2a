"""Build the first stage that every Pyomo model shares: departures, cancellations and their rows.

Equation numbers and the names of the variables are the thesis's.
"""

import math
from collections import defaultdict
from itertools import pairwise
from typing import Any

import pyomo.environ as pyo

from tfm_sppy.formulation.program import Program


def first_stage(program: Program, name: str, ceiling: float = math.inf) -> tuple[Any, list[Any]]:
    """Build a model in which each flight is sent or cancelled. It has no objective yet.

    Flights are indexed by position, so every rank builds the same variables in the same order.

    Args:
        program: The program whose first stage is wanted.
        name: The model's name.
        ceiling: Any higher cost is lowered to this. `cost_ceiling` says why that is safe.

    Returns:
        The model, whose `planned_cost` is the first stage's cost, and its variable for each choice.
    """
    model = pyo.ConcreteModel(name)
    stage = program.first_stage
    choices = list(
        zip(stage.choices.flight.tolist(), stage.table.decisions(stage.choices), strict=True)
    )
    # (12): x[m, s, t] is 1 if flight m leaves in period s and reaches the sector in period t.
    # A reroute adds its name to the index.
    model.x = binaries([(m, *trip) for m, trip in choices if trip])
    # (13): y[m] is 1 if flight m is cancelled.
    model.y = binaries([m for m, trip in choices if not trip])
    taken = [model.x[m, *trip] if trip else model.y[m] for m, trip in choices]

    # (11): each flight is sent or cancelled exactly once.
    model.sent_or_cancelled = pyo.ConstraintList()
    for start, stop in pairwise(stage.first_choice.tolist()):
        variables = taken[start:stop]
        model.sent_or_cancelled.add(sum(variables) == 1)
        # mpi-sppy reads these values even if a time limit comes before the first solve.
        for variable in variables:
            variable.set_value(int(variable is variables[0]))

    # The thesis has no rows that link flights.
    terms = defaultdict(list)
    for row, choice, value in zip(*(column.tolist() for column in stage.rows[:3]), strict=True):
        terms[row].append(value * taken[choice])
    limits = stage.rows.upper.tolist()
    model.linking = pyo.Constraint(
        sorted(terms), rule=lambda _, row: sum(terms[row]) <= limits[row]
    )

    # The first line of (8): ground delay g, speed change c and cancellation can.
    costs = stage.costs.clip(max=ceiling).tolist()
    model.planned_cost = pyo.Expression(expr=sum(c * v for c, v in zip(costs, taken, strict=True)))
    return model, taken


def binaries(indexes: list[Any]) -> Any:
    """Return a binary variable for each index. The indexes may differ in length."""
    return pyo.Var(pyo.Set(initialize=indexes, dimen=None), within=pyo.Binary)

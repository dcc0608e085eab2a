"""What every model shares: the departure and cancellation variables, and constraint (11)."""

import math
from itertools import groupby
from typing import Any

import pyomo.environ as pyo

from tfm_sppy.formulation.program import Program


def first_stage(program: Program, name: str, ceiling: float = math.inf) -> tuple[Any, list[Any]]:
    """A model in which each flight is sent or cancelled, and its variable for each choice.

    Flights are indexed by position. Every rank so builds the same variables in the same order.
    See `cost_ceiling` for why a cost may be lowered.
    """
    model = pyo.ConcreteModel(name)
    choices = program.choices
    # (12): x[m, s, t] is 1 if flight m leaves in period s and reaches the sector in period t.
    # A reroute adds its name to the index.
    model.x = binaries([(c.flight, *c.decision) for c in choices if c.decision])
    # (13): y[m] is 1 if flight m is cancelled.
    model.y = binaries([c.flight for c in choices if not c.decision])
    taken = [model.x[c.flight, *c.decision] if c.decision else model.y[c.flight] for c in choices]

    # (11): each flight is sent or cancelled exactly once.
    model.sent_or_cancelled = pyo.ConstraintList()
    for _, own in groupby(range(len(choices)), key=lambda c: choices[c].flight):
        variables = [taken[c] for c in own]
        model.sent_or_cancelled.add(sum(variables) == 1)
        # mpi-sppy reads these values even if a time limit comes before the first solve.
        for variable in variables:
            variable.set_value(int(variable is variables[0]))

    # The first line of (8): ground delay g, speed change c and cancellation can.
    model.planned_cost = pyo.Expression(
        expr=sum(min(choice.cost, ceiling) * v for choice, v in zip(choices, taken, strict=True))
    )
    return model, taken


def binaries(indexes: list[Any]) -> Any:
    return pyo.Var(pyo.Set(initialize=indexes, dimen=None), within=pyo.Binary)

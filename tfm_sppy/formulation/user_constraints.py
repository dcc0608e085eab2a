"""A user's own constraints, as linking rows.

The user writes them in Pyomo, which this package does not import. An entry point leads to
`scenario_creators/user_constraints.py`, which reads each one as a sum of the flights' quantities,
such as a flight's ground delay. This module then writes those quantities as sums over choices.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from importlib.metadata import entry_points
from typing import Any, Literal, NamedTuple

import numpy as np

from tfm_sppy.errors import SolverError
from tfm_sppy.formulation.first_stage import FirstStage, LinkingRows
from tfm_sppy.formulation.linking_rows import expanded_ranges, measure_by_choice, merged_entries
from tfm_sppy.problem.choices import FlightTable
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.links import Measure
from tfm_sppy.problem.plan import Decisions
from tfm_sppy.problem.size_limits import MAX_WHOLE_NUMBER
from tfm_sppy.runtime.launch import LOADING

_TRANSLATOR_GROUP = "tfm_sppy.constraints"

Quantity = Literal["cancelled", "rerouted", "ground_delay", "planned_cost", "departs"]
"""What a constraint may say about one flight. `departs` is 1 if it leaves in a given period."""

ConstraintFunction = Callable[[Any, Instance], Any]
"""A user's function, which is given a Pyomo block and the instance, and adds to the block."""

_MEASURES: dict[Quantity, Measure] = {
    "cancelled": "cancellations",
    "rerouted": "reroutes",
    "ground_delay": "ground_delay",
    "planned_cost": "planned_cost",
}
"""These quantities are the ones that an instance's limits can cap, under other names."""


class UserRow(NamedTuple):
    """One side of one of the user's constraints: its terms add up to at most `upper`.

    Attributes:
        component: The name of the Pyomo component that it belongs to.
        name: The component's name, with an index if the component has several constraints.
        terms: Each has a quantity, a flight's position, the period of `departs`, and a coefficient.
        upper: The right-hand side.
    """

    component: str
    name: str
    terms: Sequence[tuple[Quantity, int, int, float]]
    upper: float


@dataclass(frozen=True, eq=False)
class UserConstraints:
    """A user's function together with the rows that it made for one instance.

    It can stand in for the function, so that a solve calls that only once.

    Attributes:
        function: The user's function.
        names: The names of the components that it added.
        components: For each row, the name of its component.
        first_stage: Every choice of the instance's flights, with only these rows.
    """

    function: ConstraintFunction
    names: tuple[str, ...]
    components: Sequence[str]
    first_stage: FirstStage

    def __call__(self, plan: Any, instance: Instance) -> Any:
        """Call the user's function."""
        return self.function(plan, instance)

    def broken_by(self, decisions: Decisions) -> str | None:
        """Name a constraint that the plan of some branch breaks, if there is one."""
        return self.first_stage.broken_row(decisions.values())


def translate_constraints(
    function: ConstraintFunction | None, instance: Instance
) -> UserConstraints | None:
    """Turn a user's function into linking rows.

    Args:
        function: The user's function. None, or one that is already translated, is returned as is.
        instance: The instance for which the function is called.

    Returns:
        The function with its rows, or None if there is no function.

    Raises:
        InputError: The function fails, or adds something other than linear constraints.
        SolverError: The installation lacks the entry point that reads Pyomo's constraints.
    """
    if function is None or isinstance(function, UserConstraints):
        return function
    translators = entry_points(group=_TRANSLATOR_GROUP)
    if "pyomo" not in translators.names:
        raise SolverError("the reader of Pyomo constraints is missing; install tfm-sppy again")
    with LOADING:
        translate = translators["pyomo"].load()
    table = FlightTable(instance.flights)
    choices = table.every_choice()
    names, user_rows = translate(function, instance)
    # Only the rows of this first stage are read, so its groups do not matter.
    stage = FirstStage.of(table, choices, group_of=np.zeros_like(choices.flight))
    stage = replace(stage, rows=_over_choices(user_rows, stage))
    return UserConstraints(function, tuple(names), [row.component for row in user_rows], stage)


def _over_choices(user_rows: Sequence[UserRow], stage: FirstStage) -> LinkingRows:
    """Write each flight's quantities as sums over its choices."""
    table, choices = stage.table, stage.choices
    kinds = {quantity: kind for kind, quantity in enumerate((*_MEASURES, "departs"))}
    measured = [measure_by_choice(measure, table, choices) for measure in _MEASURES.values()]
    by_kind = np.array([*measured, choices.flown])
    # No flight leaves as late as this, and a period that is later still would not fit the array.
    latest = 2 * MAX_WHOLE_NUMBER
    terms = [
        (row, kinds[quantity], flight, max(min(period, latest), -latest))
        for row, user_row in enumerate(user_rows)
        for quantity, flight, period, _ in user_row.terms
    ]
    row, kind, flight, period = np.array(terms, np.int64).reshape(-1, 4).T
    coefficient = np.array([term[-1] for user_row in user_rows for term in user_row.terms], float)
    term, choice = expanded_ranges(stage.first_choice[flight], stage.first_choice[flight + 1])
    value = coefficient[term] * by_kind[kind[term], choice]
    # A term of `departs` counts only the trips that leave in its period.
    value *= (kind[term] != kinds["departs"]) | (table.departures(choices)[choice] == period[term])
    kept = value != 0
    return LinkingRows(
        *merged_entries(row[term[kept]], choice[kept], value[kept]),
        np.array([user_row.upper for user_row in user_rows], float),
        [f"the constraint {user_row.name!r}" for user_row in user_rows],
    )

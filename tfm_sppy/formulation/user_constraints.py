"""A user's own constraints, as linking rows.

The user writes them in Pyomo, which this package does not know. The entry point below leads to
`scenario_creators/user_constraints.py`, which reads them as sums of the flights' quantities.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.metadata import entry_points
from typing import Any, Literal, NamedTuple

import numpy as np

from tfm_sppy.errors import SolverError
from tfm_sppy.formulation.first_stage import FirstStage, LinkingRows
from tfm_sppy.formulation.linking_rows import amounts, spread, summed
from tfm_sppy.problem.choices import FlightTable
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.links import Measure
from tfm_sppy.problem.plan import Decisions
from tfm_sppy.problem.size_limits import MAX_WHOLE_NUMBER
from tfm_sppy.runtime.launch import LOADING

TRANSLATOR_GROUP = "tfm_sppy.constraints"

Quantity = Literal["cancelled", "rerouted", "ground_delay", "planned_cost", "departs"]
ConstraintFunction = Callable[[Any, Instance], Any]

_MEASURES: dict[Quantity, Measure] = {
    "cancelled": "cancellations",
    "rerouted": "reroutes",
    "ground_delay": "ground_delay",
    "planned_cost": "planned_cost",
}


class UserRow(NamedTuple):
    """One side of one of the user's constraints: its terms add up to at most `upper`.

    Attributes:
        component: The name of the Pyomo component that it belongs to.
        name: The same, with its index if the component has several constraints.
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
        return self.function(plan, instance)

    def broken_by(self, decisions: Decisions) -> str | None:
        """Name a constraint that the plan of some branch breaks, if there is one."""
        rows = self.first_stage.rows
        for plan in decisions.values():
            if len(broken := rows.broken(self.first_stage.taken(plan))):
                return rows.names[int(broken[0])]
        return None


def translated(function: ConstraintFunction | None, instance: Instance) -> UserConstraints | None:
    """Return the rows that a user's function makes, unless that has been done already.

    Raises:
        InputError: The function fails, or adds something other than linear constraints.
    """
    if function is None or isinstance(function, UserConstraints):
        return function
    translators = entry_points(group=TRANSLATOR_GROUP)
    if "pyomo" not in translators.names:
        raise SolverError("the reader of Pyomo constraints is missing; install tfm-sppy again")
    with LOADING:
        translate = translators["pyomo"].load()
    table = FlightTable(instance.flights)
    choices = table.every_choice()
    names, user_rows = translate(function, instance)
    stage = FirstStage.of(table, choices, np.zeros_like(choices.flight))
    stage = FirstStage.of(table, choices, stage.group_of, _over_choices(user_rows, stage))
    return UserConstraints(function, tuple(names), [row.component for row in user_rows], stage)


def _over_choices(user_rows: Sequence[UserRow], stage: FirstStage) -> LinkingRows:
    """Write each flight's quantities as sums over its choices."""
    table, choices = stage.table, stage.choices
    kinds = {quantity: kind for kind, quantity in enumerate((*_MEASURES, "departs"))}
    by_kind = np.array([*(amounts(m, table, choices) for m in _MEASURES.values()), choices.flown])
    # No flight leaves as late as this, and a period that is later still would not fit the array.
    latest = 2 * MAX_WHOLE_NUMBER
    places = [
        (row, kinds[quantity], flight, max(min(period, latest), -latest))
        for row, user_row in enumerate(user_rows)
        for quantity, flight, period, _ in user_row.terms
    ]
    row, kind, flight, period = np.array(places, np.int64).reshape(-1, 4).T
    coefficient = np.array([term[-1] for user_row in user_rows for term in user_row.terms], float)
    term, choice = spread(stage.first_choice[flight], stage.first_choice[flight + 1])
    value = coefficient[term] * by_kind[kind[term], choice]
    value *= (kind[term] != kinds["departs"]) | (table.departures(choices)[choice] == period[term])
    kept = value != 0
    return LinkingRows(
        *summed(row[term[kept]], choice[kept], value[kept]),
        np.array([user_row.upper for user_row in user_rows], float),
        [f"the constraint {user_row.name!r}" for user_row in user_rows],
    )

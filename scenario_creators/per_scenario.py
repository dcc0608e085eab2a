"""The thesis's model (8)-(15), one Pyomo model for each scenario.

With forecast updates the same model serves (39)-(51): only the nodes that tie x and y across
scenarios change. The functions in `__all__` are what `mpisppy.generic_cylinders` asks of a module.
"""

import math
import sys
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise, product
from typing import Any

import numpy as np
import pyomo.environ as pyo

from scenario_creators.first_stage import binaries, first_stage
from scenario_creators.stock import (
    choose_defaults,
    custom_writer,
    describe_tree,
    hub_and_spoke_dict_callback,
    repeated,
    wants_draws,
)
from scenario_creators.tree import NodeTree
from tfm_sppy.errors import InputError
from tfm_sppy.files.documents import read_instance
from tfm_sppy.formulation.program import Program, program_of
from tfm_sppy.formulation.scale import cost_ceiling
from tfm_sppy.runtime.memory import check_scenarios_fit

__all__ = [
    "custom_writer",
    "get_mpisppy_helper_object",
    "hub_and_spoke_dict_callback",
    "inparser_adder",
    "kw_creator",
    "scenario_creator",
    "scenario_denouement",
    "scenario_names_creator",
]

_BYTES_PER_MODEL = 100_000
_BYTES_PER_VARIABLE = 3_000
_MOST_MODELS = 2**16 - 1


def scenario_model(
    program: Program, name: str, capacity: Sequence[int], ceiling: float = math.inf
) -> tuple[Any, list[Any]]:
    """One scenario's model, given each cell's capacity, and its variable for each choice.

    The thesis has one sector, so there a flight's trips differ only in t, when it gets there. In a
    network t also says when it leaves and by which route, and each crossing is an entry.
    """
    model, taken = first_stage(program, name, ceiling)
    flights, groups = program.flights, program.groups
    sent, crossings, arrival = defaultdict(list), {}, {}
    stage = program.first_stage
    columns = stage.choices.flight.tolist(), stage.table.decisions(stage.choices), stage.group_of
    for m, trip, group, x in zip(*columns, taken, strict=True):
        if trip:
            mt = (m, *trip) if program.is_network else (m, trip.arrival)
            sent[mt].append(x)
            crossings[mt], arrival[mt] = groups.trajectories.crossings(group), trip.arrival
    trips = sorted(mt for mt in sent if crossings[mt])
    holds = {mt: range(len(flights[mt[0]].hold_costs) + 1) for mt in trips}

    # (14): p[m, t, u] is 1 if flight m, due in period t, makes its last entry u - t periods late.
    model.p = binaries([(*mt, arrival[mt] + h) for mt in trips for h in holds[mt]])
    # w[m, t, k, h] is 1 if it enters an earlier crossing k, having held for h periods so far.
    model.w = binaries(
        [(*mt, k, h) for mt in trips for k in range(len(crossings[mt]) - 1) for h in holds[mt]]
    )
    # (15): q[m, t] is 1 if it diverts.
    model.q = binaries(trips)

    entering = defaultdict(list)
    model.enter_or_divert, model.stay_late = pyo.ConstraintList(), pyo.ConstraintList()
    for mt in trips:
        entries = [[model.w[*mt, k, h] for h in holds[mt]] for k in range(len(crossings[mt]) - 1)]
        entries.append([model.p[*mt, arrival[mt] + h] for h in holds[mt]])
        for cells, by_hold in zip(crossings[mt], entries, strict=True):
            # (10): a flight that is sent enters or diverts.
            model.enter_or_divert.add(model.q[mt] + sum(by_hold) == sum(sent[mt]))
            for cell, h in product(cells, holds[mt]):
                entering[cell + h].append(by_hold[h])
        # A hold delays every later crossing too.
        for (earlier, later), h in product(pairwise(entries), holds[mt][1:]):
            model.stay_late.add(sum(earlier[h:]) <= sum(later[h:]))

    # (9): no more flights take a resource in a period than its capacity C allows.
    first = 0 if program.is_network else program.periods.start  # A sector's rows go by period.
    model.capacity = pyo.Constraint(
        [first + cell for cell in sorted(entering)],
        rule=lambda _, u: sum(entering[u - first]) <= capacity[u - first],
    )
    # (8): the first stage, diversion d and holding a. mpi-sppy takes the expectation.
    d = [min(flight.divert_cost, ceiling) for flight in flights]
    a = [[min(cost, ceiling) for cost in (0, *flight.hold_costs)] for flight in flights]
    model.cost = pyo.Objective(
        expr=model.planned_cost
        + sum(d[mt[0]] * model.q[mt] for mt in trips)
        + sum(a[mt[0]][h] * model.p[*mt, arrival[mt] + h] for mt in trips for h in holds[mt][1:])
    )
    return model, taken


class Scenarios:
    """Every scenario of a program, listed."""

    def __init__(self, program: Program, asked_for: str, uniform: bool = False) -> None:
        """`asked_for` names the option to blame if the models would not fit.

        If `uniform`, scenarios are repeated until every leaf has as many.
        """
        variables = len(program.first_stage) + sum(
            (flight.trip_count * len(flight.crossings) or len(flight.arrivals))
            * (2 + len(flight.hold_costs))
            for flight in program.flights
        )
        bytes_each = _BYTES_PER_MODEL + _BYTES_PER_VARIABLE * variables
        most = max(leaf.weather.scenario_count for leaf in program.leaves)
        count = most * len(program.leaves) if uniform else program.scenario_count
        check_scenarios_fit(count, asked_for, bytes_each, _MOST_MODELS)
        listed = [leaf.weather.scenarios() for leaf in program.leaves]
        if uniform:
            listed = [repeated(*own, most) for own in listed]
        self.tree = NodeTree(program, [probabilities for probabilities, _ in listed])
        self._capacities = [capacities for _, capacities in listed]

    def create(self, name: str) -> Any:
        leaf, position = self.tree.locate(name)
        capacity = self._capacities[leaf][position].tolist()
        program, probability = self.tree.program, self.tree.probabilities[self.tree.number(name)]
        ceiling = cost_ceiling(program, float(probability))
        return self.tree.attach(*scenario_model(program, name, capacity, ceiling))


class Draws:
    """Independent draws from a two-stage program's weather, of equal weight in a batch."""

    def __init__(self, program: Program, batch_size: int) -> None:
        self._tree = NodeTree(program, [[1 / batch_size]])

    def create(self, name: str) -> Any:
        """The name's number is the seed, so every rank and every call sees the same draw."""
        tree = self._tree
        rng = np.random.default_rng(tree.number(name))
        capacity = tree.program.leaves[0].weather.sample(1, rng)[0].tolist()
        model = tree.attach(*scenario_model(tree.program, tree.names[0], capacity))
        model.name = name
        return model


def scenario_creator(
    scenario_name: str, scenarios: Scenarios | Draws, branching_factors: list[int] | None = None
) -> Any:
    """mpi-sppy passes a bundle's `branching_factors`, but the name alone places a scenario."""
    return scenarios.create(scenario_name)


def scenario_names_creator(num_scens: int, start: int | None = None) -> list[str]:
    return [f"scenario{i}" for i in range(start or 0, (start or 0) + num_scens)]


def inparser_adder(cfg: Any) -> None:
    cfg.add_to_config("instance", description="A tfm-instance file", domain=str, default=None)
    cfg.add_to_config("rolling_horizon", "Add the rolling horizon as an xhat spoke", bool, False)
    cfg.add_to_config("result_dir", "Write a tfm-sppy result to this folder", str, None)
    cfg.num_scens_optional()
    cfg.multistage()


def get_mpisppy_helper_object(cfg: Any) -> Any:
    """Return what the driver is to use as the module, which our own two options extend."""
    module = sys.modules[__name__]
    if not cfg.rolling_horizon and cfg.result_dir is None:
        return module
    from scenario_creators.stock_run import StockRun  # It loads the spokes and the kernels.

    return StockRun(module, cfg)


def kw_creator(cfg: Any) -> dict[str, Scenarios | Draws]:
    """Read `--instance`, and fill in the options that follow from it."""
    try:
        if cfg.get("instance") is None:
            raise InputError("--instance is needed")
        program = program_of(read_instance(cfg.instance), every_choice=True)
        if wants_draws(cfg):
            return {"scenarios": Draws(program, cfg.num_scens)}
        scenarios = Scenarios(program, "generic_cylinders", uniform=True)
        describe_tree(scenarios.tree, cfg)
        choose_defaults(program, cfg)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    return {"scenarios": scenarios}


def scenario_denouement(rank: int, scenario_name: str, scenario: Any) -> None:
    """mpi-sppy requires this hook. There is nothing to report by scenario."""

"""Build the thesis's model (8)-(15) in Pyomo, with one model for each scenario.

With forecast updates the same model serves for (39)-(51), since only the nodes that tie x and y
across scenarios change. The functions in `__all__` are those that `mpisppy.generic_cylinders`
looks for in a scenario module.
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
    instance_of,
    wants_draws,
)
from scenario_creators.tree import NodeTree
from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.errors import InputError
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
_MAX_MODELS = 2**16 - 1
"""These estimate the models' memory, and cap their number, so that too many are refused early."""


def scenario_model(
    program: Program, name: str, capacity: Sequence[int], ceiling: float = math.inf
) -> tuple[Any, list[Any]]:
    """Build one scenario's model.

    The thesis has one sector, and its recourse is indexed by the flight m and the period t in which
    it reaches the sector. In a network, t stands for the whole trip, with its departure and its
    route, and each crossing of a resource is an entry.

    Args:
        program: The program whose flights and first stage the model has.
        name: The model's name.
        capacity: The capacity of each cell in this scenario.
        ceiling: Any higher cost is lowered to this. `cost_ceiling` says why that is safe.

    Returns:
        The model, and its variable for each choice.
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
    # A trip that crosses no resource needs no recourse.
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
    """Every scenario of a program, listed so that each can be given a model.

    Args:
        program: The program.
        asked_for: The option that needs the models, which an error message names.
        uniform: Whether to repeat scenarios until every leaf has as many, for the stock driver.

    Attributes:
        tree: The scenarios' names, probabilities and nodes.

    Raises:
        InputError: The models would not fit in memory.
    """

    def __init__(self, program: Program, asked_for: str, uniform: bool = False) -> None:
        variables = len(program.first_stage) + sum(
            (flight.trip_count * len(flight.crossings) or len(flight.arrivals))
            * (2 + len(flight.hold_costs))
            for flight in program.flights
        )
        bytes_each = _BYTES_PER_MODEL + _BYTES_PER_VARIABLE * variables
        largest_leaf = max(leaf.weather.scenario_count for leaf in program.leaves)
        count = largest_leaf * len(program.leaves) if uniform else program.scenario_count
        check_scenarios_fit(count, asked_for, bytes_each, _MAX_MODELS)
        listed = [leaf.weather.scenarios() for leaf in program.leaves]
        if uniform:
            listed = [_repeated(*of_leaf, largest_leaf) for of_leaf in listed]
        self.tree = NodeTree(program, [probabilities for probabilities, _ in listed])
        self._capacities = [capacities for _, capacities in listed]

    def create(self, name: str) -> Any:
        """Build the named scenario's model, attached to its nodes."""
        leaf, position = self.tree.locate(name)
        capacity = self._capacities[leaf][position].tolist()
        program, probability = self.tree.program, self.tree.probabilities[self.tree.number(name)]
        ceiling = cost_ceiling(program, float(probability))
        return self.tree.attach(*scenario_model(program, name, capacity, ceiling))


def _repeated(probabilities: Floats, capacities: Ints, count: int) -> tuple[Floats, Ints]:
    """Repeat scenarios until there are `count`. The copies of each share its probability."""
    original = np.arange(count) % len(probabilities)
    return (probabilities / np.bincount(original))[original], capacities[original]


class Draws:
    """Independent draws from a two-stage program's weather, for mpi-sppy's MMW intervals.

    Args:
        program: The program.
        batch_size: The number of draws in a batch, in which all are equally likely.
    """

    def __init__(self, program: Program, batch_size: int) -> None:
        self._tree = NodeTree(program, [[1 / batch_size]])

    def create(self, name: str) -> Any:
        """Build a draw's model. The name's number is the seed, so every rank gets the same one."""
        tree = self._tree
        rng = np.random.default_rng(tree.number(name))
        capacity = tree.program.leaves[0].weather.sample(1, rng)[0].tolist()
        model = tree.attach(*scenario_model(tree.program, tree.names[0], capacity))
        model.name = name
        return model


def scenario_creator(
    scenario_name: str, scenarios: Scenarios | Draws, branching_factors: list[int] | None = None
) -> Any:
    """Build the Pyomo model of one scenario.

    Args:
        scenario_name: A name from `scenario_names_creator`.
        scenarios: The source of the scenarios, which `kw_creator` supplies.
        branching_factors: mpi-sppy passes these for a bundle. They are not used, since the name
            alone places a scenario.

    Returns:
        The model, with its probability and its nodes of the scenario tree.
    """
    return scenarios.create(scenario_name)


def scenario_names_creator(num_scens: int, start: int | None = None) -> list[str]:
    """Name consecutive scenarios.

    Args:
        num_scens: The number of names.
        start: The first scenario's number. The default is 0.

    Returns:
        Names such as `scenario0` and `scenario1`.
    """
    return [f"scenario{i}" for i in range(start or 0, (start or 0) + num_scens)]


def inparser_adder(cfg: Any) -> None:
    """Add `--instance`, `--rolling-horizon` and `--result-dir` to the driver's options.

    Args:
        cfg: The driver's `Config`, before it parses the command line.
    """
    cfg.add_to_config("instance", description="A tfm-instance file", domain=str, default=None)
    cfg.add_to_config("rolling_horizon", "Add the rolling horizon as an xhat spoke", bool, False)
    cfg.add_to_config("result_dir", "Write a tfm-sppy result to this folder", str, None)
    cfg.num_scens_optional()
    cfg.multistage()


def get_mpisppy_helper_object(cfg: Any) -> Any:
    """Choose the object in which the driver looks for these functions from now on.

    Args:
        cfg: The driver's options.

    Returns:
        This module. With `--rolling-horizon` or `--result-dir`, a stand-in that extends its hooks.
    """
    module = sys.modules[__name__]
    if not cfg.rolling_horizon and cfg.result_dir is None:
        return module
    from scenario_creators.stock_run import StockRun  # It loads the spokes and the kernels.

    return StockRun(module, cfg)


def kw_creator(cfg: Any) -> dict[str, Scenarios | Draws]:
    """Read `--instance`, and fill in the options that follow from it.

    Bad input prints one message and ends the process with exit code 2.

    Args:
        cfg: The driver's options, which this changes.

    Returns:
        The keyword arguments of `scenario_creator`.
    """
    try:
        program = program_of(instance_of(cfg), every_choice=True)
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
    """Do nothing. mpi-sppy requires this hook, but there is nothing to report by scenario.

    Args:
        rank: The rank that holds the scenario.
        scenario_name: The scenario's name.
        scenario: Its solved model.
    """

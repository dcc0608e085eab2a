"""Build a Pyomo model for each bundle of a single sector's scenarios.

A bundle's model is an L-shaped master problem. In place of every scenario's holding and diverting
it has θ[t], the expected recourse cost of the flights that arrive in slot t. Optimality cuts and a
flow at the mean capacities bound θ from below. With any set of cuts the model is a relaxation, so
a lower bound on it is always valid.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo

from scenario_creators.first_stage import first_stage
from scenario_creators.tree import NodeTree
from tfm_sppy.formulation.program import Leaf, Program
from tfm_sppy.formulation.scale import cost_ceiling, cost_unit
from tfm_sppy.recourse.engine import Cut
from tfm_sppy.weather.bundles import partition


class Bundles:
    """A program's scenarios, split into bundles within each leaf.

    Args:
        program: A program for a single sector.
        counts: The number of bundles at each leaf.

    Attributes:
        tree: The bundles' names, probabilities and nodes.
        weathers: Each bundle's scenarios.
    """

    def __init__(self, program: Program, counts: Iterable[int]) -> None:
        by_leaf = [
            partition(leaf.weather, count)
            for leaf, count in zip(program.leaves, counts, strict=True)
        ]
        self.tree = NodeTree(program, [[bundle.share for bundle in bundles] for bundles in by_leaf])
        self.weathers = [bundle.weather for bundles in by_leaf for bundle in bundles]
        self._unit = cost_unit(program)

    def program(self, name: str) -> Program:
        """Return the two-stage program of one bundle alone."""
        weather = self.weathers[self.tree.number(name)]
        return replace(self.tree.program, leaves=[Leaf((), (), 1.0, weather)])

    def joint_program(self) -> Program:
        """Return the whole program, with the bundles as its leaves."""
        program = self.tree.as_program()
        parts = zip(program.leaves, self.weathers, strict=True)
        return program.under([leaf._replace(weather=weather) for leaf, weather in parts])

    def create(self, name: str) -> Any:
        """Build a bundle's model, without cuts. This is the scenario creator for mpi-sppy."""
        program = self.program(name)
        model, taken = first_stage(program, name, cost_ceiling(program))
        self._count_arrivals(model, program, taken)
        # θ is in units that keep HiGHS's tolerances meaningful.
        model.theta = pyo.Var(range(len(program.periods)), within=pyo.NonNegativeReals)
        self._bound_by_mean_flow(model, program)
        model.cuts = pyo.ConstraintList()
        model.cost = pyo.Objective(expr=model.planned_cost + self._unit * sum(model.theta.values()))
        return self.tree.attach(model, taken)

    def add_cuts(self, model: Any, cuts: Iterable[Cut]) -> None:
        """Add optimality cuts to a bundle's model."""
        for cut in cuts:
            prices = enumerate((cut.prices / self._unit).tolist(), cut.groups.start)
            model.cuts.add(
                sum(model.theta[t] for t in cut.slots)
                >= sum(price * model.count[g] for g, price in prices if price)
                + cut.intercept / self._unit
            )

    @staticmethod
    def _count_arrivals(model: Any, program: Program, taken: list[Any]) -> None:
        """Add `count`, the number of flights that the plan puts in each group."""
        members = defaultdict(list)
        for group, variable in zip(program.first_stage.group_of.tolist(), taken, strict=True):
            members[group].append(variable)
        groups = range(len(program.groups))
        model.count = pyo.Var(groups, within=pyo.NonNegativeIntegers)
        model.counted = pyo.Constraint(groups, rule=lambda _, g: model.count[g] == sum(members[g]))

    def _bound_by_mean_flow(self, model: Any, program: Program) -> None:
        """Bound θ by the recourse at the mean capacities, which Jensen's inequality allows."""
        graph, capacity = program.sector.graph, program.leaves[0].weather.mean_capacity.tolist()
        model.flow = pyo.Var(range(len(graph.slot)), within=pyo.NonNegativeReals)
        leaving, entering, costs_by_slot = defaultdict(list), defaultdict(list), defaultdict(list)
        costs = (graph.cost.clip(0, cost_ceiling(program)) / self._unit).tolist()
        for arc, flow in model.flow.items():
            leaving[graph.group[arc]].append(flow)
            entering[graph.slot[arc]].append(flow)
            arrival = program.sector.slot[graph.group[arc]]
            costs_by_slot[arrival].append(costs[arc] * flow)
        model.mean_flow = pyo.ConstraintList()
        for group, count in model.count.items():
            model.mean_flow.add(sum(leaving[group]) == count)
        for slot, theta in model.theta.items():
            model.mean_flow.add(theta >= sum(costs_by_slot[slot]))
            if entering[slot]:
                model.mean_flow.add(sum(entering[slot]) <= capacity[slot])

"""One Pyomo model for each bundle of scenarios.

In place of every scenario's holding and diverting, a bundle has θ[t], the expected such cost of the
flights that arrive in slot t. Cuts from the recourse kernel and a flow at mean capacities bound θ
from below. With any set of cuts the model is a relaxation, so a bound on it is always valid.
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
    """A program's scenarios, dealt into bundles within each leaf."""

    def __init__(self, program: Program, counts: Iterable[int]) -> None:
        dealt = [
            partition(leaf.weather, count)
            for leaf, count in zip(program.leaves, counts, strict=True)
        ]
        self.tree = NodeTree(program, [[bundle.share for bundle in own] for own in dealt])
        self.weathers = [bundle.weather for own in dealt for bundle in own]
        self._unit = cost_unit(program)

    def program(self, name: str) -> Program:
        """The two-stage program of one bundle on its own."""
        weather = self.weathers[self.tree.number(name)]
        return replace(self.tree.program, leaves=[Leaf((), (), 1.0, weather)])

    def joint_program(self) -> Program:
        """The whole program, with the bundles as its leaves."""
        program = self.tree.as_program()
        parts = zip(program.leaves, self.weathers, strict=True)
        return program.under([leaf._replace(weather=weather) for leaf, weather in parts])

    def create(self, name: str) -> Any:
        """The scenario creator. The model starts without cuts; `add_cuts` brings them."""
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
        for cut in cuts:
            prices = enumerate((cut.prices / self._unit).tolist(), cut.groups.start)
            model.cuts.add(
                sum(model.theta[t] for t in cut.slots)
                >= sum(price * model.count[g] for g, price in prices if price)
                + cut.intercept / self._unit
            )

    @staticmethod
    def _count_arrivals(model: Any, program: Program, taken: list[Any]) -> None:
        members = defaultdict(list)
        for group, variable in zip(program.first_stage.group_of.tolist(), taken, strict=True):
            members[group].append(variable)
        groups = range(len(program.groups))
        model.count = pyo.Var(groups, within=pyo.NonNegativeIntegers)
        model.counted = pyo.Constraint(groups, rule=lambda _, g: model.count[g] == sum(members[g]))

    def _bound_by_mean_flow(self, model: Any, program: Program) -> None:
        graph, capacity = program.sector.graph, program.leaves[0].weather.mean_capacity.tolist()
        model.flow = pyo.Var(range(len(graph.slot)), within=pyo.NonNegativeReals)
        leaving, entering, paid = defaultdict(list), defaultdict(list), defaultdict(list)
        costs = (graph.cost.clip(0, cost_ceiling(program)) / self._unit).tolist()
        for arc, flow in model.flow.items():
            leaving[graph.group[arc]].append(flow)
            entering[graph.slot[arc]].append(flow)
            arrival = program.sector.slot[graph.group[arc]]
            paid[arrival].append(costs[arc] * flow)
        model.mean_flow = pyo.ConstraintList()
        for group, count in model.count.items():
            model.mean_flow.add(sum(leaving[group]) == count)
        for slot, theta in model.theta.items():
            model.mean_flow.add(theta >= sum(paid[slot]))
            if entering[slot]:
                model.mean_flow.add(sum(entering[slot]) <= capacity[slot])

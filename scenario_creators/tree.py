"""Present a forecast's tree of updates to mpi-sppy as its scenario tree.

`ROOT` holds the departures before the first update, `ROOT_i` those before the next one in branch
i, and so on. mpi-sppy wants every scenario equally deep and children numbered without gaps, so
shallow branches are padded with empty nodes, and branches of positive probability are renumbered.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from itertools import accumulate
from typing import Any

import numpy as np
from mpisppy.scenario_tree import ScenarioNode
from pyomo.environ import ConcreteModel, Objective, RangeSet, Var

from scenario_creators.mpisppy_adapter import declare, nonants, set_nonants
from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.formulation.program import Program


class NodeTree:
    """Numbers the subproblems in the order of their leaves, and attaches each model to its nodes.

    A subproblem is a scenario or a bundle. Our arrays list its values in the order of the choices,
    while mpi-sppy lists them node by node, and this class converts between the two.

    Args:
        program: The program that is being decomposed.
        probabilities: For each leaf, its subproblems' probabilities, conditional on that leaf.

    Attributes:
        names: Each subproblem's name, from `scenario0` on.
        leaf_of: Each subproblem's leaf.
        probabilities: Each subproblem's unconditional probability.
    """

    def __init__(self, program: Program, probabilities: Sequence[Sequence[float] | Floats]) -> None:
        self.program = program
        sizes = [len(of_leaf) for of_leaf in probabilities]
        self.leaf_of: Ints = np.repeat(np.arange(len(sizes)), sizes)
        self.probabilities = np.concatenate(probabilities) * program.probabilities[self.leaf_of]
        self.names = [f"scenario{i}" for i in range(len(self.leaf_of))]
        self._first_of_leaf = [0, *accumulate(sizes)]
        self._paths = self._node_paths()
        self._node_probability: dict[str, float] = defaultdict(float)
        for leaf, path in zip(program.leaves, self._paths, strict=True):
            for node in path:
                self._node_probability[node] += leaf.probability
        # For each leaf, the stage at which each choice is due, counted from 0.
        self._stages = np.zeros(program.columns.shape, np.int64)
        for ancestor in program.nodes:
            self._stages[ancestor.leaves.start : ancestor.leaves.stop, ancestor.later] += 1
        self._nonant_order = np.argsort(self._stages, kind="stable")
        self._nonant_position = np.argsort(self._nonant_order)

    @property
    def node_names(self) -> list[str] | None:
        """The names that mpi-sppy takes as `all_nodenames`, or None with two stages."""
        if len(self._paths[0]) == 1:
            return None
        leaves = [f"{self._paths[leaf][-1]}_{i}" for leaf, i in map(self.locate, self.names)]
        return [*self._node_probability, *leaves]

    def number(self, name: str) -> int:
        """Return the number of the subproblem with this name."""
        return int(name.removeprefix("scenario"))

    def locate(self, name: str) -> tuple[int, int]:
        """Return a subproblem's leaf, and its position among that leaf's subproblems."""
        leaf = int(self.leaf_of[self.number(name)])
        return leaf, self.number(name) - self._first_of_leaf[leaf]

    def as_program(self) -> Program:
        """Return the program with a copy of its leaf for each subproblem."""
        parts = zip(self.leaf_of.tolist(), self.probabilities.tolist(), strict=True)
        return self.program.under(
            [self.program.leaves[leaf]._replace(probability=p) for leaf, p in parts]
        )

    @cached_property
    def column_probabilities(self) -> Floats:
        """For each of the program's columns, the probability of its node."""
        nodes = self.program.nodes
        return np.repeat([n.probability for n in nodes], [len(n.choices) for n in nodes])

    def as_nonants(self, numbers: Ints, rows: Floats) -> Floats:
        """Put values into the order in which mpi-sppy sends nonanticipative variables.

        Args:
            numbers: The numbers of some subproblems.
            rows: For each of them, a value for each choice.

        Returns:
            One flat array, subproblem by subproblem and then node by node.
        """
        return np.take_along_axis(rows, self._nonant_order[self.leaf_of[numbers]], 1).ravel()

    def by_choice(self, numbers: Ints, nonant_values: Floats) -> Floats:
        """Undo `as_nonants`: return a row for each subproblem, with a value for each choice."""
        positions = self._nonant_position[self.leaf_of[numbers]]
        return np.take_along_axis(nonant_values.reshape(positions.shape), positions, 1)

    def choice_variables(self, model: Any) -> list[Any]:
        """Return an attached model's variable for each choice."""
        variables = nonants(model)
        return [variables[i] for i in self._nonant_position[self.locate(model.name)[0]].tolist()]

    def attach(self, model: Any, taken: Sequence[Any]) -> Any:
        """Tell mpi-sppy a model's probability and its nonanticipative variables.

        Args:
            model: A model whose name is one of `names`.
            taken: Its variable for each choice.

        Returns:
            The same model.
        """
        costs = self.program.first_stage.costs.tolist()
        nodes = []
        for make_node, choices in self._nodes_of(model):
            variables = [taken[c] for c in choices.tolist()]
            cost = sum(costs[c] * taken[c] for c in choices.tolist())
            nodes.append(make_node(cost_expression=cost, nonant_list=variables))
        declare(model, float(self.probabilities[self.number(model.name)]), nodes)
        return model

    def bare_model(self, name: str) -> Any:
        """Build a model for a subproblem that is solved outside Pyomo, with only its shares."""
        model = ConcreteModel(name)
        # The variable is not dense, so Pyomo makes each member only when it is first used.
        model.share = Var(
            RangeSet(0, len(self.program.first_stage) - 1), bounds=(0, 1), dense=False
        )
        model.cost = Objective(expr=0)
        nodes = []
        for make_node, choices in self._nodes_of(model):
            nodes.append(make_node(cost_expression=0, nonant_list=[]))
            set_nonants(nodes[-1], _Selection(model.share, choices))
        declare(model, float(self.probabilities[self.number(name)]), nodes)
        return model

    def _nodes_of(self, model: Any) -> Iterator[tuple[Callable[..., Any], Ints]]:
        """Yield a constructor for each of a model's nodes, with the choices that are due there."""
        leaf, _ = self.locate(model.name)
        path, probability = self._paths[leaf], self._node_probability
        for stage, (parent, name) in enumerate(zip([None, *path], path, strict=False)):
            conditional = probability[name] / probability[parent] if parent else 1.0
            node = partial(
                ScenarioNode, name, conditional, stage + 1, scen_model=model, parent_name=parent
            )
            yield node, np.flatnonzero(self._stages[leaf] == stage)

    def _node_paths(self) -> list[list[str]]:
        """Return the names of each leaf's nodes, from the root down."""
        depth = max(len(leaf.branch) for leaf in self.program.leaves)
        children: dict[str, dict[int, int]] = defaultdict(dict)
        paths = []
        for leaf in self.program.leaves:
            path = ["ROOT"]
            for step in leaf.branch + (0,) * (depth - len(leaf.branch)):
                siblings = children[path[-1]]
                path.append(f"{path[-1]}_{siblings.setdefault(step, len(siblings))}")
            paths.append(path)
        return paths


class _Selection(Sequence[Any]):
    """Some of an indexed variable's members, in a given order."""

    def __init__(self, variable: Any, indexes: Ints) -> None:
        self._variable, self._indexes = variable, indexes

    def __getitem__(self, position: Any) -> Any:
        return self._variable[int(self._indexes[position])]

    def __len__(self) -> int:
        return len(self._indexes)

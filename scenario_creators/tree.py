"""The tree of updates as mpi-sppy's tree of nodes.

`ROOT` holds the departures before the first update, `ROOT_i` those before the next one in branch
i, and so on. mpi-sppy wants every scenario equally deep and children numbered without gaps, so
shallow branches are padded with empty nodes and the branches that can come true are renumbered.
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


class _Selection(Sequence[Any]):
    """Some of an indexed variable's members, in a given order."""

    def __init__(self, variable: Any, indexes: Ints) -> None:
        self._variable, self._indexes = variable, indexes

    def __getitem__(self, position: Any) -> Any:
        return self._variable[int(self._indexes[position])]

    def __len__(self) -> int:
        return len(self._indexes)


class NodeTree:
    """Numbers scenarios or bundles in leaf order, and hangs each model on its nodes."""

    def __init__(self, program: Program, probabilities: Sequence[Sequence[float] | Floats]) -> None:
        """`probabilities[e]` are those of leaf e's scenarios or bundles, given that leaf."""
        self.program = program
        sizes = [len(shares) for shares in probabilities]
        self.leaf_of: Ints = np.repeat(np.arange(len(sizes)), sizes)
        self.probabilities = np.concatenate(probabilities) * program.probabilities[self.leaf_of]
        self.names = [f"scenario{i}" for i in range(len(self.leaf_of))]
        self._first = [0, *accumulate(sizes)]
        self._paths = self._node_paths()
        self._chance: dict[str, float] = defaultdict(float)
        for leaf, path in zip(program.leaves, self._paths, strict=True):
            for node in path:
                self._chance[node] += leaf.probability
        self._stages = np.zeros(program.columns.shape, np.int64)
        for above in program.nodes:
            self._stages[above.leaves.start : above.leaves.stop, above.later] += 1
        self._nonant_order = np.argsort(self._stages, kind="stable")
        self._nonant_position = np.argsort(self._nonant_order)

    @property
    def node_names(self) -> list[str] | None:
        """What mpi-sppy takes as `all_nodenames`."""
        if len(self._paths[0]) == 1:
            return None
        leaves = [f"{self._paths[leaf][-1]}_{i}" for leaf, i in map(self.locate, self.names)]
        return [*self._chance, *leaves]

    def number(self, name: str) -> int:
        return int(name.removeprefix("scenario"))

    def locate(self, name: str) -> tuple[int, int]:
        """A scenario's leaf, and its position there."""
        leaf = int(self.leaf_of[self.number(name)])
        return leaf, self.number(name) - self._first[leaf]

    def as_program(self) -> Program:
        """Return the program with a copy of its leaf for each subproblem."""
        parts = zip(self.leaf_of.tolist(), self.probabilities.tolist(), strict=True)
        return self.program.under(
            [self.program.leaves[e]._replace(probability=p) for e, p in parts]
        )

    @cached_property
    def column_probabilities(self) -> Floats:
        nodes = self.program.nodes
        return np.repeat([n.probability for n in nodes], [len(n.choices) for n in nodes])

    def as_nonants(self, numbers: Ints, rows: Floats) -> Floats:
        """These subproblems' values for each choice, as mpi-sppy sends them."""
        return np.take_along_axis(rows, self._nonant_order[self.leaf_of[numbers]], 1).ravel()

    def by_choice(self, numbers: Ints, sent: Floats) -> Floats:
        """The reverse of `as_nonants`."""
        positions = self._nonant_position[self.leaf_of[numbers]]
        return np.take_along_axis(sent.reshape(positions.shape), positions, 1)

    def choice_variables(self, model: Any) -> list[Any]:
        variables = nonants(model)
        return [variables[i] for i in self._nonant_position[self.locate(model.name)[0]].tolist()]

    def attach(self, model: Any, taken: Sequence[Any]) -> Any:
        """Tell mpi-sppy the model's probability and its nonanticipative variables."""
        costs = self.program.first_stage.costs.tolist()
        nodes = []
        for node, choices in self._nodes_of(model):
            variables = [taken[c] for c in choices.tolist()]
            cost = sum(costs[c] * taken[c] for c in choices.tolist())
            nodes.append(node(cost_expression=cost, nonant_list=variables))
        declare(model, float(self.probabilities[self.number(model.name)]), nodes)
        return model

    def bare_model(self, name: str) -> Any:
        """Create a model for a subproblem that is solved outside Pyomo.

        It has only a share of each choice, and Pyomo makes each variable when it is first used.
        """
        model = ConcreteModel(name)
        model.share = Var(
            RangeSet(0, len(self.program.first_stage) - 1), bounds=(0, 1), dense=False
        )
        model.cost = Objective(expr=0)
        nodes = []
        for node, choices in self._nodes_of(model):
            nodes.append(node(cost_expression=0, nonant_list=[]))
            set_nonants(nodes[-1], _Selection(model.share, choices))
        declare(model, float(self.probabilities[self.number(name)]), nodes)
        return model

    def _nodes_of(self, model: Any) -> Iterator[tuple[Callable[..., Any], Ints]]:
        """Yield a constructor for each of a model's nodes, with the choices that are due there."""
        leaf, _ = self.locate(model.name)
        path = self._paths[leaf]
        for stage, (parent, name) in enumerate(zip([None, *path], path, strict=False)):
            chance = self._chance[name] / self._chance[parent] if parent else 1.0
            node = partial(
                ScenarioNode, name, chance, stage + 1, scen_model=model, parent_name=parent
            )
            yield node, np.flatnonzero(self._stages[leaf] == stage)

    def _node_paths(self) -> list[list[str]]:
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

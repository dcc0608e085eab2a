"""The tree of updates as mpi-sppy's tree of nodes.

`ROOT` holds the departures before the first update, `ROOT_i` those before the next one in branch
i, and so on. mpi-sppy wants every scenario equally deep and children numbered without gaps, so
shallow branches are padded with empty nodes and the branches that can come true are renumbered.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np
from mpisppy.scenario_tree import ScenarioNode
from pyomo.environ import ConcreteModel, Objective, Var

from scenario_creators.mpisppy_adapter import declare, nonants
from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.formulation.program import Program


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

    def attach(self, model: Any, taken: Sequence[Any], costed: bool = True) -> Any:
        """Tell mpi-sppy the model's probability and its nonanticipative variables."""
        leaf, _ = self.locate(model.name)
        path, nodes, costs = self._paths[leaf], [], self.program.first_stage.costs.tolist()
        for stage, (parent, node) in enumerate(zip([None, *path], path, strict=False)):
            due = np.flatnonzero(self._stages[leaf] == stage).tolist()
            cost = sum(costs[c] * taken[c] for c in due) if costed else 0
            chance = self._chance[node] / self._chance[parent] if parent else 1.0
            variables = [taken[c] for c in due]
            nodes.append(
                ScenarioNode(node, chance, stage + 1, cost, variables, model, parent_name=parent)
            )
        declare(model, float(self.probabilities[self.number(model.name)]), nodes)
        return model

    def bare_model(self, name: str) -> Any:
        """A scenario creator for subproblems solved outside Pyomo: just the nonants' shares."""
        model = ConcreteModel(name)
        model.share = Var(range(len(self.program.first_stage)), bounds=(0, 1))
        model.cost = Objective(expr=0)
        return self.attach(model, list(model.share.values()), costed=False)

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

"""The tree of updates as mpi-sppy's tree of nodes.

`ROOT` holds the departures before the first update, `ROOT_i` those before the next one in branch
i, and so on. mpi-sppy wants every scenario equally deep and children numbered without gaps, so
shallow branches are padded with empty nodes and the branches that can come true are renumbered.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np
from mpisppy.scenario_tree import ScenarioNode
from pyomo.environ import Objective

from scenario_creators.first_stage import first_stage
from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.formulation.program import Program


class NodeTree:
    """Numbers scenarios or bundles in leaf order, and hangs each model on its nodes."""

    def __init__(self, program: Program, probabilities: Sequence[Sequence[float] | Floats]) -> None:
        """`probabilities[e]` are those of end e's scenarios or bundles, given that end."""
        self.program = program
        sizes = [len(shares) for shares in probabilities]
        self.end_of: Ints = np.repeat(np.arange(len(sizes)), sizes)
        self.probabilities = np.concatenate(probabilities) * program.probabilities[self.end_of]
        self.names = [f"scenario{i}" for i in range(len(self.end_of))]
        self._first = [0, *accumulate(sizes)]
        self._paths = self._node_paths()
        self._chance: dict[str, float] = defaultdict(float)
        for end, path in zip(program.ends, self._paths, strict=True):
            for node in path:
                self._chance[node] += end.probability
        self._stages = [
            np.array([end.stage(choice.decision) for choice in program.choices], np.int64)
            for end in program.ends
        ]

    @property
    def node_names(self) -> list[str] | None:
        """What mpi-sppy takes as `all_nodenames`."""
        if len(self._paths[0]) == 1:
            return None
        leaves = [f"{self._paths[end][-1]}_{i}" for end, i in map(self.locate, self.names)]
        return [*self._chance, *leaves]

    def number(self, name: str) -> int:
        return int(name.removeprefix("scenario"))

    def locate(self, name: str) -> tuple[int, int]:
        """A scenario's end, and its position there."""
        end = int(self.end_of[self.number(name)])
        return end, self.number(name) - self._first[end]

    def nonant_order(self, end: int) -> Ints:
        """The choices, in the order of this end's nonanticipative variables in mpi-sppy."""
        return np.argsort(self._stages[end], kind="stable")

    def attach(self, model: Any, taken: Sequence[Any]) -> Any:
        """Tell mpi-sppy the model's probability and its nonanticipative variables."""
        end, _ = self.locate(model.name)
        model._mpisppy_probability = float(self.probabilities[self.number(model.name)])
        model._mpisppy_node_list = []
        path = self._paths[end]
        for stage, (parent, node) in enumerate(zip([None, *path], path, strict=False)):
            due = np.flatnonzero(self._stages[end] == stage).tolist()
            cost = sum(self.program.choices[c].cost * taken[c] for c in due)
            chance = self._chance[node] / self._chance[parent] if parent else 1.0
            variables = [taken[c] for c in due]
            model._mpisppy_node_list.append(
                ScenarioNode(node, chance, stage + 1, cost, variables, model, parent_name=parent)
            )
        return model

    def bare_model(self, name: str) -> Any:
        """A scenario creator for spokes that only read the hub's decisions."""
        model, taken = first_stage(self.program, name)
        model.cost = Objective(expr=model.planned_cost)
        return self.attach(model, taken)

    def _node_paths(self) -> list[list[str]]:
        depth = max(len(end.branch) for end in self.program.ends)
        children: dict[str, dict[int, int]] = defaultdict(dict)
        paths = []
        for end in self.program.ends:
            path = ["ROOT"]
            for step in end.branch + (0,) * (depth - len(end.branch)):
                siblings = children[path[-1]]
                path.append(f"{path[-1]}_{siblings.setdefault(step, len(siblings))}")
            paths.append(path)
        return paths

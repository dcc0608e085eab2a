"""The rolling-horizon spoke: plans from the thesis's heuristic and from the hub's iterates."""

from typing import Any

import numpy as np
from mpisppy.cylinders.spoke import InnerBoundNonantSpoke

from cylinders.mpi.messages import Post
from cylinders.spokes.turns import FirstStageOnly, TurnTaking
from tfm_sppy.methods import rolling
from tfm_sppy.methods.hedging.consensus import Iterate
from tfm_sppy.methods.hedging.xhat import Planner


class RollingSpoke(TurnTaking, InnerBoundNonantSpoke):
    """Hands each of the hub's iterates to a `Planner`, and reports what that finds."""

    name = rolling.NAME
    opt_class = FirstStageOnly

    def __init__(self, *arguments: Any, post: Post) -> None:
        super().__init__(*arguments, post=post)
        self._planner = Planner(self.setting.run)
        self._iteration = -1

    def take_turn(self) -> bool:
        if self.update_nonants():
            # The hub waits for us after each iteration, so none is missed.
            self._iteration += 1
            self._planner.consider(self._iterate())
        finding = None if self.setting.run.deadline.passed else self._planner.step()
        if finding is None:
            self.report_idle(self._iteration)
            return False
        self.report(finding)
        return True

    def _iterate(self) -> Iterate:
        tree = self.setting.tree
        sent = self.localnonants.reshape(len(tree.names), -1)
        taken = np.empty(sent.shape)
        for end in range(len(tree.program.ends)):
            rows = tree.end_of == end
            taken[np.ix_(rows, tree.nonant_order(end))] = sent[rows]
        return Iterate(tree.program, tree.end_of, tree.probabilities, taken)

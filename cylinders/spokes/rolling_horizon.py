"""The rolling-horizon spoke: plans from the thesis's heuristic and from the hub's iterates."""

from typing import Any

from mpisppy.cylinders.spoke import InnerBoundNonantSpoke

from cylinders.mpi.messages import Messenger
from cylinders.spokes.turns import TurnTaking
from cylinders.subproblems import FirstStageOnly
from tfm_sppy.methods import rolling
from tfm_sppy.methods.hedging.consensus import Iterate
from tfm_sppy.methods.hedging.xhat import XhatFinder


class RollingSpoke(TurnTaking, InnerBoundNonantSpoke):
    """Hands each of the hub's iterates to a `Planner`, and reports what that finds."""

    name = rolling.NAME
    opt_class = FirstStageOnly

    def __init__(self, *arguments: Any, messenger: Messenger) -> None:
        super().__init__(*arguments, messenger=messenger)
        self._finder = XhatFinder(self.decomposition.run)
        self._iteration = -1

    def take_turn(self) -> bool:
        if self.update_nonants():
            # The hub waits for us after each iteration, so none is missed.
            self._iteration += 1
            self._finder.consider(self._iterate())
        found = None if self.decomposition.run.deadline.passed else self._finder.step()
        if found is None:
            self.report_idle(self._iteration)
            return False
        self.report(found)
        return True

    def _iterate(self) -> Iterate:
        tree = self.decomposition.tree
        taken = tree.by_choice(self.opt.numbers, self.localnonants)
        return Iterate(tree.program, tree.leaf_of, tree.probabilities, taken)

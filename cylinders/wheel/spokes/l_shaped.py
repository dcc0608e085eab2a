"""The L-shaped spoke: the exact method beside the wheel, sending both bounds."""

import math
from itertools import islice
from typing import Any

from mpisppy.cylinders.spoke import OuterBoundSpoke

from cylinders.mpi.messages import Messenger
from cylinders.wheel.spokes.turns import TurnTaking
from cylinders.wheel.subproblems import FirstStageOnly
from tfm_sppy.methods.lshaped import method as lshaped


class LShapedSpoke(TurnTaking, OuterBoundSpoke):
    """Needs nothing from the hub but the word to stop."""

    name = lshaped.NAME
    opt_class = FirstStageOnly

    def __init__(self, *arguments: Any, messenger: Messenger) -> None:
        super().__init__(*arguments, messenger=messenger)
        run = self.decomposition.run
        self._search = islice(lshaped.search(run), run.options.max_iterations)

    def take_turn(self) -> bool:
        # Asking the hub whether to stop costs more than an iteration, and the deadline knows too.
        for found in self._search:
            self.report(found)
        self.report_idle(math.inf)
        return False

"""The L-shaped spoke: the exact method beside the wheel, sending both bounds."""

import math
from itertools import islice
from typing import Any

from mpisppy.cylinders.spoke import InnerBoundSpoke
from mpisppy.cylinders.spwindow import Field

from cylinders.mpi.messages import Post
from cylinders.spokes.turns import FirstStageOnly, TurnTaking
from tfm_sppy.methods.lshaped import method as lshaped


class LShapedSpoke(TurnTaking, InnerBoundSpoke):
    """Needs nothing from the hub but the word to stop."""

    name = lshaped.NAME
    opt_class = FirstStageOnly
    send_fields = (Field.OBJECTIVE_INNER_BOUND, Field.OBJECTIVE_OUTER_BOUND)

    def __init__(self, *arguments: Any, post: Post) -> None:
        super().__init__(*arguments, post=post)
        run = self.setting.run
        self._findings = islice(lshaped.search(run), run.options.max_iterations)

    def register_send_fields(self) -> None:
        # mpi-sppy's class would also set aside room for plans, which travel by post.
        super(InnerBoundSpoke, self).register_send_fields()

    def take_turn(self) -> bool:
        # Asking the hub whether to stop costs more than an iteration, and the deadline knows too.
        for finding in self._findings:
            self.report(finding)
        self.report_idle(math.inf)
        return False

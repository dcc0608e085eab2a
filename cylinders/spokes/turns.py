"""What our spokes share: they work in short turns, so the same code runs on a rank or in turn."""

import time
from typing import Any, ClassVar

from mpisppy.cylinders.spwindow import Field
from mpisppy.spbase import SPBase

from cylinders.decomposition import Setting
from cylinders.mpi.job import POLL_SECONDS
from cylinders.mpi.messages import Idle, Post, Report
from tfm_sppy.runtime.ledger import Finding


class TurnTaking:
    """Mixed in ahead of one of mpi-sppy's spoke classes."""

    name: ClassVar[str]
    # From mpi-sppy's class.
    opt: Any
    cylinder_rank: int
    send_buffers: dict[Any, Any]
    got_kill_signal: Any
    put_send_buffer: Any

    def __init__(self, *arguments: Any, post: Post) -> None:
        super().__init__(*arguments)
        self.setting: Setting = self.opt.setting
        self._post = post
        self._idle_after = -1.0

    def take_turn(self) -> bool:
        """Do a little work, and say whether there was any."""
        raise NotImplementedError

    def main(self) -> None:
        while not self.got_kill_signal():
            if not self.take_turn():
                time.sleep(POLL_SECONDS)

    def finalize(self) -> None:
        """Plans travel with their reports, so nothing is left to gather."""

    def report(self, finding: Finding) -> None:
        """Tell the hub the bounds, and the ledger the whole finding."""
        sent = (
            (Field.OBJECTIVE_OUTER_BOUND, finding.lower),
            (Field.OBJECTIVE_INNER_BOUND, finding.upper),
        )
        for field, bound in sent:
            if field in self.send_buffers and abs(bound) < float("inf") and not finding.confidence:
                self.send_buffers[field][0] = bound
                self.put_send_buffer(self.send_buffers[field], field)
        if self.cylinder_rank == 0 and finding != Finding():
            self._post.send(Report(self.name, finding))

    def report_idle(self, iteration: float) -> None:
        if self.cylinder_rank == 0 and iteration > self._idle_after:
            self._idle_after = iteration
            self._post.send(Idle(self.name, iteration))


class FirstStageOnly(SPBase):
    """For spokes that solve no Pyomo model: just enough for mpi-sppy to lay out its windows."""

    def __init__(self, setting: Setting, all_scenario_names: list[str], mpicomm: Any) -> None:
        self.setting = setting
        super().__init__(
            {"turn_off_names_check": True},
            all_scenario_names,
            setting.tree.bare_model,
            all_nodenames=setting.tree.node_names,
            mpicomm=mpicomm,
        )

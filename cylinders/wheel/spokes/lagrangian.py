"""The Lagrangian spoke: lower bounds from the hub's weights, or from the capacity prices."""

from typing import Any

from mpisppy.cylinders.lagrangian_bounder import LagrangianOuterBound

from cylinders.mpi.messages import Bulletin, Messenger
from cylinders.mpi.ranks import RankCrew
from cylinders.wheel.spokes.turns import TurnTaking
from cylinders.wheel.subproblems import Subproblems
from tfm_sppy.methods.hedging.joint_ascent import JointAscent
from tfm_sppy.methods.hedging.relaxed_bundles import Prices
from tfm_sppy.runtime.ledger import Bounds


class LagrangianSpoke(TurnTaking, LagrangianOuterBound):
    """Finds one bound for each of the hub's iterations, for which the hub waits."""

    name = "lagrangian"
    opt_class = Subproblems

    def __init__(self, *arguments: Any, messenger: Messenger) -> None:
        super().__init__(*arguments, messenger=messenger)
        run, self._iteration = self.decomposition.run, -1
        self._prices: Prices | None = None
        self._ascent = None
        if self.decomposition.shares_prices:
            self._ascent = JointAscent(run, RankCrew(self.cylinder_comm, run.pricer.threads))

    def take_turn(self) -> bool:
        bulletin = self.latest_bulletin()
        worked = (
            self._climb(self._ascent, bulletin)
            if self._ascent
            else self._bound_with_weights(bulletin)
        )
        if worked:
            self._iteration += 1
            self.report_idle(self._iteration)
        return worked

    def lagrangian(self) -> float:
        return float(self.opt.lagrangian_bound(self._prices))

    def _bound_with_weights(self, bulletin: Bulletin | None) -> bool:
        """Bound without weights first, and then with each set that the hub sends."""
        if self._iteration >= 0:
            if not (bulletin and bulletin.weights > self._iteration and self.update_Ws()):
                return False
            self.opt.W = self.decomposition.tree.by_choice(self.opt.numbers, self.localWs)
        elif self.decomposition.has_prices and not bulletin:
            return False
        self._prices = bulletin.prices if bulletin else None
        self.report(Bounds(lower=self.lagrangian()))
        return True

    def _climb(self, ascent: JointAscent, bulletin: Bulletin | None) -> bool:
        """Climb ahead of the hub for as long as that helps, and then try the hub's prices."""
        found = ascent.climb()
        if found is None:
            if not (bulletin and bulletin.prices and bulletin.iteration > self._iteration):
                return False
            found = ascent.climb_from(bulletin.prices)
        if found:
            self.report(Bounds(lower=found.bound))
            if self.cylinder_rank == 0:
                self._messenger.send(found)
        return True

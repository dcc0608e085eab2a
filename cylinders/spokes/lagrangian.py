"""The Lagrangian spoke: mpi-sppy's lower bound from the hub's weights."""

from mpisppy.cylinders.lagrangian_bounder import LagrangianOuterBound

from cylinders.spokes.turns import TurnTaking
from cylinders.subproblems import Subproblems
from tfm_sppy.methods.hedging.relaxed_bundles import Prices
from tfm_sppy.runtime.ledger import Bounds


class LagrangianSpoke(TurnTaking, LagrangianOuterBound):
    """Bounds without weights first, then with each set that the hub sends."""

    name = "lagrangian"
    opt_class = Subproblems
    _iteration = -1
    _prices: Prices | None = None

    def take_turn(self) -> bool:
        ph, bulletin = self.opt, self.latest_bulletin()
        if self._iteration >= 0:
            if not (bulletin and bulletin.weights > self._iteration and self.update_Ws()):
                return False
            ph.W = self.decomposition.tree.by_choice(ph.numbers, self.localWs)
        elif self.decomposition.has_prices and not bulletin:
            return False
        self._prices = bulletin.prices if bulletin else None
        # The hub waits for each bound, so no set of weights is missed.
        self._iteration += 1
        self.report(Bounds(lower=self.lagrangian()))
        self.report_idle(self._iteration)
        return True

    def lagrangian(self) -> float:
        return float(self.opt.lagrangian_bound(self._prices))

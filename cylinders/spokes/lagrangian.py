"""The Lagrangian spoke: mpi-sppy's lower bound from the hub's weights."""

from mpisppy.cylinders.lagrangian_bounder import LagrangianOuterBound

from cylinders.spokes.turns import TurnTaking
from cylinders.subproblems import Subproblems
from tfm_sppy.runtime.ledger import Finding


class LagrangianSpoke(TurnTaking, LagrangianOuterBound):
    """Bounds without weights first, then with each set that the hub sends."""

    name = "lagrangian"
    opt_class = Subproblems
    _iteration = -1

    def take_turn(self) -> bool:
        if self._iteration < 0:
            self.lagrangian_prep()
        elif self.update_Ws():
            self.opt.W_from_flat_list(self.localWs.tolist())
        else:
            return False
        # The hub waits for each bound, so no set of weights is missed.
        self._iteration += 1
        self.report(Finding(lower=float(self.lagrangian())))
        self.report_idle(self._iteration)
        return True

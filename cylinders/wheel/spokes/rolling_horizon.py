"""The rolling-horizon spoke: plans from the hub's iterates."""

import math
from typing import Any

from mpisppy.cylinders.spoke import InnerBoundNonantSpoke

from cylinders.mpi.messages import Bulletin, Messenger
from cylinders.mpi.ranks import RankCrew
from cylinders.wheel.spokes.turns import TurnTaking
from cylinders.wheel.subproblems import FirstStageOnly
from tfm_sppy.methods import rolling
from tfm_sppy.methods.hedging.consensus import Iterate
from tfm_sppy.methods.hedging.rolled_plans import PlanRoller
from tfm_sppy.methods.hedging.rolled_shares import RollingParams, ShareRoller
from tfm_sppy.runtime.ledger import Bounds
from tfm_sppy.runtime.options import available_cores


class RollingSpoke(TurnTaking, InnerBoundNonantSpoke):
    """Rolls over the flights on which the bundles' plans differ, or that x̄ leaves split."""

    name = rolling.NAME
    opt_class = FirstStageOnly

    def __init__(self, *arguments: Any, messenger: Messenger) -> None:
        super().__init__(*arguments, messenger=messenger)
        run = self.decomposition.run
        self._roller: PlanRoller | ShareRoller
        if self.decomposition.has_prices:
            # The other cylinders wait for most rolls, so this one may take their cores.
            ranks = self.cylinder_comm
            threads = run.options.threads or max(available_cores() // ranks.size, 1)
            params = RollingParams(patience=self.decomposition.last_dives)
            self._roller = ShareRoller(run, RankCrew(ranks, ranks.bcast(threads)), params)
        else:
            self._roller = PlanRoller(run)
        self._iteration = -1

    def take_turn(self) -> bool:
        bulletin = self.latest_bulletin()
        if isinstance(self._roller, PlanRoller):
            found = self._from_plans(self._roller, bulletin)
        else:
            found = self._from_shares(self._roller, bulletin)
        if found is None:
            self.report_idle(math.inf if bulletin and bulletin.last else self._iteration)
            return False
        self.report(found)
        return True

    def _from_plans(self, roller: PlanRoller, bulletin: Bulletin | None) -> Bounds | None:
        if bulletin and bulletin.iteration > self._iteration and self._read_iterate():
            # The hub waits for us after each iteration, so none is missed.
            self._iteration += 1
            tree = self.decomposition.tree
            roller.consider(Iterate(tree.program, tree.leaf_of, tree.probabilities, self.opt.x))
        return None if self.decomposition.run.deadline.passed else roller.step()

    def _from_shares(self, roller: ShareRoller, bulletin: Bulletin | None) -> Bounds | None:
        self._iteration = bulletin.iteration if bulletin else -1
        if not (bulletin and bulletin.prices):
            return None
        joint = self._crew.lead(lambda: self._messenger.joint)
        lower, prices = joint or (bulletin.lower, bulletin.prices)
        error = prices.blur / lower if lower > 0 else math.inf
        diving = roller.next_dive(bulletin.iteration, error, bulletin.settled, bulletin.last)
        if diving is None:
            return None
        self.log("The rolling spoke dives for a plan, at iteration %d.", bulletin.iteration)
        self._read_iterate()
        self.opt.Compute_Xbar()
        return roller.roll(diving, self.opt.xbar_by_leaf, prices, bulletin.iteration, bulletin.last)

    def _read_iterate(self) -> bool:
        """Says whether it is new."""
        if fresh := bool(self.update_nonants()):
            self.opt.x = self.decomposition.tree.by_choice(self.opt.numbers, self.localnonants)
        return fresh

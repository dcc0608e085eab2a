"""What our spokes share: they work in short turns, so the same code runs on a rank or in turn.

The Lagrangian spoke: lower bounds from the hub's weights, or from the capacity prices.

The rolling-horizon spoke: plans from the hub's iterates.

The L-shaped spoke: the exact method beside the wheel, sending both bounds.
"""

import logging
import math
import time
from itertools import islice
from typing import Any, ClassVar

from mpisppy.cylinders.lagrangian_bounder import LagrangianOuterBound
from mpisppy.cylinders.spoke import InnerBoundNonantSpoke, OuterBoundSpoke

from cylinders.mpi.job import POLL_SECONDS, RankPool
from cylinders.mpi.messages import HubState, Idle, Messenger, Report
from cylinders.wheel.decompositions import Decomposition
from cylinders.wheel.subproblems import FirstStageOnly, Subproblems
from tfm_sppy.methods import rolling
from tfm_sppy.methods.hedging.consensus import Iterate
from tfm_sppy.methods.hedging.relaxed_bundles import DualPrices, JointAscent
from tfm_sppy.methods.hedging.rolling_dives import RollingDives, RollingParams
from tfm_sppy.methods.hedging.rolling_windows import RollingWindows
from tfm_sppy.methods.lshaped import method as lshaped
from tfm_sppy.runtime.bounds import Bounds
from tfm_sppy.runtime.options import available_cores

_log = logging.getLogger("tfm_sppy.wheel")


class TurnTaking:
    """Mixed in ahead of one of mpi-sppy's spoke classes."""

    name: ClassVar[str]
    # From mpi-sppy's class.
    opt: Any
    cylinder_rank: int
    cylinder_comm: Any
    got_kill_signal: Any

    def __init__(self, *arguments: Any, messenger: Messenger) -> None:
        super().__init__(*arguments)
        self.decomposition: Decomposition = self.opt.decomposition
        self._messenger, self._workers = messenger, RankPool(self.cylinder_comm, threads=1)
        self._idle_after = -1.0
        self.log("The %s spoke starts.", self.name)

    def take_turn(self) -> bool:
        """Do a little work, and say whether there was any."""
        raise NotImplementedError

    def main(self) -> None:
        deadline = self.decomposition.run.deadline
        while not self._workers.on_leader(lambda: deadline.passed):
            if not self.take_turn():
                time.sleep(POLL_SECONDS)
        while not self.got_kill_signal():
            time.sleep(POLL_SECONDS)

    def finalize(self) -> None:
        """Plans travel with their reports, so nothing is left to gather."""
        self.log("The %s spoke ends, since the hub has.", self.name)

    def log(self, message: str, *values: object) -> None:
        if self.cylinder_rank == 0:
            _log.info(message, *values)

    def latest_hub_state(self) -> HubState | None:
        """The same on all of this spoke's ranks."""
        return self._workers.on_leader(lambda: self._messenger.hub_state)

    def report(self, found: Bounds) -> None:
        if self.cylinder_rank == 0 and found != Bounds():
            self._messenger.send(Report(self.name, found))

    def report_idle(self, iteration: float) -> None:
        if self.cylinder_rank == 0 and iteration > self._idle_after:
            self._idle_after = iteration
            self._messenger.send(Idle(self.name, iteration))


class LagrangianSpoke(TurnTaking, LagrangianOuterBound):
    """Finds one bound for each of the hub's iterations, for which the hub waits."""

    name = "lagrangian"
    opt_class = Subproblems

    def __init__(self, *arguments: Any, messenger: Messenger) -> None:
        super().__init__(*arguments, messenger=messenger)
        run, self._iteration = self.decomposition.run, -1
        self._prices: DualPrices | None = None
        self._ascent = None
        if self.decomposition.shares_prices:
            self._ascent = JointAscent(run, RankPool(self.cylinder_comm, run.evaluator.threads))

    def take_turn(self) -> bool:
        hub_state = self.latest_hub_state()
        worked = (
            self._climb(self._ascent, hub_state)
            if self._ascent
            else self._bound_with_weights(hub_state)
        )
        if worked:
            self._iteration += 1
            self.report_idle(self._iteration)
        return worked

    def lagrangian(self) -> float:
        return float(self.opt.lagrangian_bound(self._prices))

    def _bound_with_weights(self, hub_state: HubState | None) -> bool:
        """Bound without weights first, and then with each set that the hub sends."""
        if self._iteration >= 0:
            if not (hub_state and hub_state.weights > self._iteration and self.update_Ws()):
                return False
            self.opt.W = self.decomposition.tree.by_choice(self.opt.numbers, self.localWs)
        elif self.decomposition.has_prices and not hub_state:
            return False
        self._prices = hub_state.prices if hub_state else None
        self.report(Bounds(lower=self.lagrangian()))
        return True

    def _climb(self, ascent: JointAscent, hub_state: HubState | None) -> bool:
        """Climb ahead of the hub for as long as that helps, and then try the hub's prices."""
        found = ascent.climb()
        if found is None:
            if not (hub_state and hub_state.prices and hub_state.iteration > self._iteration):
                return False
            found = ascent.climb_from(hub_state.prices)
        if found:
            self.report(Bounds(lower=found.bound))
            if self.cylinder_rank == 0:
                self._messenger.send(found)
        return True


class RollingSpoke(TurnTaking, InnerBoundNonantSpoke):
    """Rolls over the flights on which the bundles' plans differ, or that x̄ leaves split."""

    name = rolling.NAME
    opt_class = FirstStageOnly

    def __init__(self, *arguments: Any, messenger: Messenger) -> None:
        super().__init__(*arguments, messenger=messenger)
        run = self.decomposition.run
        self._roller: RollingWindows | RollingDives
        if self.decomposition.has_prices:
            # The other cylinders wait for most rolls, so this one may take their cores.
            ranks = self.cylinder_comm
            threads = run.options.threads or max(available_cores() // ranks.size, 1)
            params = RollingParams(patience=self.decomposition.last_dives)
            self._roller = RollingDives(run, RankPool(ranks, ranks.bcast(threads)), params)
        else:
            self._roller = RollingWindows(run)
        self._iteration = -1

    def take_turn(self) -> bool:
        hub_state = self.latest_hub_state()
        if isinstance(self._roller, RollingWindows):
            found = self._from_plans(self._roller, hub_state)
        else:
            found = self._from_shares(self._roller, hub_state)
        if found is None:
            self.report_idle(math.inf if hub_state and hub_state.last else self._iteration)
            return False
        self.report(found)
        return True

    def _from_plans(self, roller: RollingWindows, hub_state: HubState | None) -> Bounds | None:
        if hub_state and hub_state.iteration > self._iteration and self._read_iterate():
            # The hub waits for us after each iteration, so none is missed.
            self._iteration += 1
            tree = self.decomposition.tree
            roller.consider(Iterate(tree.program, tree.leaf_of, tree.probabilities, self.opt.x))
        return None if self.decomposition.run.deadline.passed else roller.step()

    def _from_shares(self, roller: RollingDives, hub_state: HubState | None) -> Bounds | None:
        self._iteration = hub_state.iteration if hub_state else -1
        if not (hub_state and hub_state.prices):
            return None
        joint = self._workers.on_leader(lambda: self._messenger.joint)
        lower, prices = joint or (hub_state.lower, hub_state.prices)
        error = prices.smoothing_error / lower if lower > 0 else math.inf
        diving = roller.next_dive(hub_state.iteration, error, hub_state.settled, hub_state.last)
        if diving is None:
            return None
        self.log("The rolling spoke dives for a plan, at iteration %d.", hub_state.iteration)
        self._read_iterate()
        self.opt.Compute_Xbar()
        return roller.roll(
            diving, self.opt.xbar_by_leaf, prices, hub_state.iteration, hub_state.last
        )

    def _read_iterate(self) -> bool:
        """Says whether it is new."""
        if fresh := bool(self.update_nonants()):
            self.opt.x = self.decomposition.tree.by_choice(self.opt.numbers, self.localnonants)
        return fresh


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

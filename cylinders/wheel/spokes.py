"""The spokes, which turn the hub's iterates into bounds.

The Lagrangian spoke proves lower bounds. The rolling-horizon spoke is an xhat spoke: it makes
plans, whose costs are upper bounds. The L-shaped spoke finds both, without the hub's help.

A spoke works in short turns, so the same code runs on ranks of its own or in the hub's process.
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
from cylinders.wheel.subproblems import Decomposition, FirstStageOnly, Subproblems
from tfm_sppy.methods import rolling
from tfm_sppy.methods.capacity_dual import DualAscent, DualPrices
from tfm_sppy.methods.hedging.rolling_dives import RollingDives
from tfm_sppy.methods.hedging.rolling_windows import Iterate, RollingWindows
from tfm_sppy.methods.lshaped import method as lshaped
from tfm_sppy.runtime.bounds import Bounds
from tfm_sppy.runtime.options import available_cores

_log = logging.getLogger("tfm_sppy.wheel")


class TurnTaking:
    """What our spokes share. It is mixed in ahead of one of mpi-sppy's spoke classes.

    Attributes:
        name: The spoke's name in `--spokes` and in a result's history.
        opt_class: The class that holds the spoke's subproblems, which becomes `self.opt`.
        decomposition: The run and its bundles.
    """

    name: ClassVar[str]
    opt_class: ClassVar[type[Subproblems]]

    # These come from mpi-sppy's class.
    opt: Any
    cylinder_rank: int
    cylinder_comm: Any
    got_kill_signal: Any

    def __init__(self, *arguments: Any, messenger: Messenger) -> None:
        super().__init__(*arguments)
        self.decomposition: Decomposition = self.opt.decomposition
        self._messenger = messenger
        self._ranks = RankPool(self.cylinder_comm, threads=1)
        self._idle_after = -1.0
        self.log("The %s spoke starts.", self.name)

    def take_turn(self) -> bool:
        """Do a little work, and return whether there was any to do."""
        raise NotImplementedError

    def main(self) -> None:
        """Take turns until the run ends. This is used only when the spoke has its own ranks."""
        deadline = self.decomposition.run.deadline
        while not self._ranks.on_leader(lambda: deadline.passed):
            if not self.take_turn():
                time.sleep(POLL_SECONDS)
        while not self.got_kill_signal():
            time.sleep(POLL_SECONDS)

    def finalize(self) -> None:
        """Log the end. Each plan has travelled with its report, so nothing is left to gather."""
        self.log("The %s spoke ends, since the hub has.", self.name)

    def log(self, message: str, *values: object) -> None:
        """Log a message once, however many ranks the spoke has."""
        if self.cylinder_rank == 0:
            _log.info(message, *values)

    def latest_hub_state(self) -> HubState | None:
        """Return what the hub last announced. All of the spoke's ranks get the same answer."""
        return self._ranks.on_leader(lambda: self._messenger.hub_state)

    def report(self, bounds: Bounds) -> None:
        """Send a lower bound, a plan with its cost, or both to the run's bound tracker."""
        if self.cylinder_rank == 0 and bounds != Bounds():
            self._messenger.send(Report(self.name, bounds))

    def report_idle(self, iteration: float) -> None:
        """Tell the hub that it need not wait for this spoke until after that iteration."""
        if self.cylinder_rank == 0 and iteration > self._idle_after:
            self._idle_after = iteration
            self._messenger.send(Idle(self.name, iteration))


class LagrangianSpoke(TurnTaking, LagrangianOuterBound):
    """Proves a lower bound for each of the hub's iterations, for which the hub waits.

    By default on a network, the bound is the capacity dual's, over all the scenarios at once.
    Otherwise it is the Lagrangian bound from the hub's weights.
    """

    name = "lagrangian"
    opt_class = Subproblems

    def __init__(self, *arguments: Any, messenger: Messenger) -> None:
        super().__init__(*arguments, messenger=messenger)
        self._iteration = -1
        self._hub_prices: DualPrices | None = None
        self._ascent = None
        if self.decomposition.shares_prices:
            run = self.decomposition.run
            workers = RankPool(self.cylinder_comm, run.evaluator.threads)
            self._ascent = DualAscent(run.program, run.deadline, workers, run.options.gap)

    def take_turn(self) -> bool:
        """Prove the next bound if it is due, and return whether it was."""
        hub_state = self.latest_hub_state()
        if self._ascent:
            worked = self._bound_from_capacity_dual(self._ascent, hub_state)
        else:
            worked = self._bound_from_weights(hub_state)
        if worked:
            self._iteration += 1
            self.report_idle(self._iteration)
        return worked

    def lagrangian(self) -> float:
        """Return the Lagrangian bound at the weights that the spoke last read."""
        return float(self.opt.lagrangian_bound(self._hub_prices))

    def _bound_from_weights(self, hub_state: HubState | None) -> bool:
        """Prove the wait-and-see bound first, and then one for each update of the weights."""
        if self._iteration >= 0:
            is_updated = hub_state and hub_state.weight_updates > self._iteration
            if not (is_updated and self.update_Ws()):
                return False
            self.opt.W = self.decomposition.tree.by_choice(self.opt.numbers, self.localWs)
        elif self.decomposition.is_relaxed and not hub_state:
            return False  # A relaxed bundle's bound starts from the hub's prices.
        self._hub_prices = hub_state.prices if hub_state else None
        self.report(Bounds(lower=self.lagrangian()))
        return True

    def _bound_from_capacity_dual(self, ascent: DualAscent, hub_state: HubState | None) -> bool:
        """Ascend ahead of the hub until the gap needs no more, and then try the hub's prices."""
        dual_bound = ascent.next_stage()
        if dual_bound is None:
            if not (hub_state and hub_state.prices and hub_state.iteration > self._iteration):
                return False
            dual_bound = ascent.continue_from(hub_state.prices)
        if dual_bound:
            self.report(Bounds(lower=dual_bound.value))
            if self.cylinder_rank == 0:
                self._messenger.send(dual_bound)
        return True


class RollingSpoke(TurnTaking, InnerBoundNonantSpoke):
    """Makes plans from the hub's iterates, and reports each with its cost.

    With integer bundles, it runs the thesis's rolling horizon over the flights on which they
    disagree. With relaxed bundles, it dives from x̄ until no flight is fractional.
    """

    name = rolling.NAME
    opt_class = FirstStageOnly

    def __init__(self, *arguments: Any, messenger: Messenger) -> None:
        super().__init__(*arguments, messenger=messenger)
        run = self.decomposition.run
        self._iteration = -1
        self._heuristic: RollingWindows | RollingDives
        if self.decomposition.is_relaxed:
            # The other cylinders wait during most dives, so this one may take their cores.
            comm = self.cylinder_comm
            threads = comm.bcast(run.options.threads or max(available_cores() // comm.size, 1))
            final_dives = self.decomposition.stopping_rules.final_dives
            self._heuristic = RollingDives(run, RankPool(comm, threads), final_dives)
        else:
            self._heuristic = RollingWindows(run)

    def take_turn(self) -> bool:
        """Take the heuristic's next step, and return whether it had one."""
        hub_state = self.latest_hub_state()
        if isinstance(self._heuristic, RollingWindows):
            bounds = self._solve_window(self._heuristic, hub_state)
        else:
            bounds = self._dive(self._heuristic, hub_state)
        if bounds is None:
            self.report_idle(math.inf if hub_state and hub_state.has_ended else self._iteration)
            return False
        self.report(bounds)
        return True

    def _solve_window(self, windows: RollingWindows, hub_state: HubState | None) -> Bounds | None:
        if hub_state and hub_state.iteration > self._iteration and self._read_iterate():
            # The hub waits for this spoke after each iteration, so none is missed.
            self._iteration += 1
            tree = self.decomposition.tree
            windows.consider(Iterate(tree.program, tree.leaf_of, tree.probabilities, self.opt.x))
        return None if self.decomposition.run.deadline.passed else windows.step()

    def _dive(self, dives: RollingDives, hub_state: HubState | None) -> Bounds | None:
        """Dive from the hub's x̄ and the best prices, if a dive is due."""
        self._iteration = hub_state.iteration if hub_state else -1
        if not (hub_state and hub_state.prices):
            return None
        dual_bound = self._ranks.on_leader(lambda: self._messenger.dual_bound)
        lower_bound, prices = dual_bound or (hub_state.lower_bound, hub_state.prices)
        relative_error = prices.smoothing_error / lower_bound if lower_bound > 0 else math.inf
        params = dives.begin_next(
            hub_state.iteration,
            relative_error,
            hub_state.bound_has_settled,
            hub_state.has_ended,
            hub_state.plan_is_urgent,
        )
        if params is None:
            return None
        self.log("The rolling spoke dives for a plan, at iteration %d.", hub_state.iteration)
        self._read_iterate()
        self.opt.Compute_Xbar()
        return dives.dive(params, self.opt.xbar_by_leaf, prices)

    def _read_iterate(self) -> bool:
        """Read the bundles' solutions from the hub's window, and return whether they are new."""
        if is_new := bool(self.update_nonants()):
            self.opt.x = self.decomposition.tree.by_choice(self.opt.numbers, self.localnonants)
        return is_new


class LShapedSpoke(TurnTaking, OuterBoundSpoke):
    """Runs the L-shaped method on a sector. It needs nothing from the hub but the word to stop."""

    name = lshaped.NAME
    opt_class = FirstStageOnly

    def __init__(self, *arguments: Any, messenger: Messenger) -> None:
        super().__init__(*arguments, messenger=messenger)
        run = self.decomposition.run
        self._search = islice(lshaped.search(run), run.options.max_iterations)

    def take_turn(self) -> bool:
        """Run the whole search in one turn. It watches the deadline, so it ends with the hub."""
        for bounds in self._search:
            self.report(bounds)
        self.report_idle(math.inf)
        return False


SPOKES: dict[str, type[TurnTaking]] = {
    spoke.name: spoke for spoke in (LagrangianSpoke, RollingSpoke, LShapedSpoke)
}
"""Each spoke, by its name in `--spokes`."""

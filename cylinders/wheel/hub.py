"""The hub: progressive hedging, in step with its spokes."""

import logging
import math
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from itertools import count
from typing import Any

import numpy as np
from mpisppy.cylinders.hub import PHHub
from mpisppy.cylinders.spwindow import Field

from cylinders.mpi.job import POLL_SECONDS, RankPool, meet
from cylinders.mpi.messages import HubState, Messenger, Report
from cylinders.wheel.decompositions import Decomposition
from tfm_sppy.arrays import Floats
from tfm_sppy.methods.hedging.relaxed_bundles import DualPrices
from tfm_sppy.methods.run import evaluate_plan
from tfm_sppy.problem.result import Iteration
from tfm_sppy.runtime.bounds import Bounds
from tfm_sppy.runtime.deadline import INTERRUPT

NAME = "ph"

_log = logging.getLogger("tfm_sppy.wheel")

_RECENT, _SLOW_RISE = 6, 0.001
_PROGRESS = 0.99
"""An iteration helps if it leaves less of the gap than this."""


class HedgingHub(PHHub):
    """Stops on our ledger, and does the work of a missing spoke itself."""

    def __init__(self, *arguments: Any, messenger: Messenger) -> None:
        super().__init__(*arguments)
        self.decomposition: Decomposition = self.opt.decomposition
        self._run, self._messenger = self.decomposition.run, messenger
        self._workers = RankPool(self.cylinder_comm, threads=1)
        self._earlier_iterations = self._run.tracker.iterations
        self._gap, self._last_improved = math.inf, 0
        self._lowers = deque[float](maxlen=_RECENT)
        self.wait: Callable[[], None] = lambda: time.sleep(POLL_SECONDS)
        """What to do while spokes are behind. In one process, they take their turn."""

    def main(self) -> None:
        """Run progressive hedging (Rockafellar and Wets, 1991), with mpi-sppy's hooks in place."""
        ph, decomposition = self.opt, self.decomposition
        self._log("The hub starts on %s.", decomposition.description)
        for hook in ("setup_hub", "pre_iter0", "iter0_post_solver_creation"):
            ph.call(hook)
        for iteration in count():
            ph.solve_loop(iteration)
            ph.call("enditer" if iteration else "post_iter0")
            earlier_xbar = ph.xbar if iteration else None
            ph.Compute_Xbar()
            self._send(Field.NONANTS_VALS, ph.x)
            self._measure(iteration, earlier_xbar)
            hub_state = self._publish(iteration)
            self._stand_in_for_missing_spokes(hub_state)
            reason = self._workers.on_leader(partial(self._ends_after, iteration))
            self._update_trace()
            ph.call("sync_with_spokes")
            if not (iteration and reason):
                ph.call("enditer_after_sync" if iteration else "post_iter0_after_sync")
            if reason:
                break
            ph.begin_iteration(iteration + 1)
            decomposition.update_weights(ph, iteration, self._workers)
            joint = self._workers.on_leader(lambda: self._messenger.joint)
            if joint and decomposition.take_prices(ph, joint.prices):
                self._log("The hub goes on from the Lagrangian spoke's prices.")
            self._send(Field.DUALS, ph.W)
            self._announce(hub_state._replace(weights=iteration + 1))
            ph.call("miditer")
        self._log("The hub ends after iteration %d, because %s.", iteration, reason)
        self._workers.on_leader(partial(self._finish, hub_state))
        self._run.deadline.expire()
        self._update_trace()
        ph.call("post_everything")

    def setup_hub(self) -> None:
        """mpi-sppy warns here of missing spokes, whose work this hub then does itself."""

    def finalize(self) -> None:
        """The ledger has all there is to report."""

    def hub_finalize(self) -> None:
        """Likewise."""

    def _send(self, field: Field, rows: Floats) -> None:
        buffer = self.send_buffers[field]
        buffer.value_array()[:] = self.decomposition.tree.as_nonants(self.opt.numbers, rows)
        self.put_send_buffer(buffer, field)

    def _measure(self, iteration: int, earlier_xbar: Floats | None) -> None:
        """Work out the residuals, and begin the iteration's row of the trace."""
        ph, tracker = self.opt, self._run.tracker
        disagreement = ph.summed(ph.probabilities @ np.abs(ph.x - ph.xbar).sum(axis=1) / 2)
        primal = ph.mean_square(ph.x - ph.xbar)
        dual = 0.0 if earlier_xbar is None else ph.mean_square(ph.rho * (ph.xbar - earlier_xbar))
        rho = ph.rho if np.ndim(ph.rho) == 0 else ph.summed(ph.probabilities @ ph.rho.mean(axis=1))
        if self._run.deadline.passed:  # The bundles may have been left half solved.
            return
        tracker.iterations, tracker.disagreement = (
            self._earlier_iterations + iteration,
            disagreement,
        )
        row = Iteration(
            iteration=tracker.iterations,
            seconds=0.0,
            rho=float(rho),
            primal_residual=math.sqrt(primal),
            dual_residual=math.sqrt(dual),
        )
        tracker.trace.append(row)
        self._update_trace()

    def _update_trace(self) -> None:
        """Put the time and the best bounds in the latest row."""
        tracker, proved = self._run.tracker, self._run.tracker.proved
        found = {"lower_bound": min(proved.lower, proved.upper), "upper_bound": proved.upper}
        latest = {key: value for key, value in found.items() if math.isfinite(value)}
        if tracker.trace:
            tracker.trace[-1] = tracker.trace[-1].model_copy(
                update=latest | {"seconds": tracker.seconds}
            )

    def _publish(self, iteration: int) -> HubState:
        ph, tracker = self.opt, self._run.tracker
        local = self.decomposition.prices(ph)
        prices = local and DualPrices.joined(self.cylinder_comm.allgather(local))
        hub_state = HubState(iteration, iteration, prices, self._settled, tracker.proved.lower)
        self._announce(hub_state)
        return hub_state

    def _announce(self, hub_state: HubState) -> None:
        meet(self.cylinder_comm)
        if self.cylinder_rank == 0:
            self._messenger.hub_state = hub_state

    def _ends_after(self, iteration: int) -> str | None:
        """Wait for the spokes, and return why the hub should end, if it should."""
        tracker, decomposition = self._run.tracker, self.decomposition
        self._await_spokes(("lagrangian",), iteration)
        self._lowers.append(tracker.proved.lower)
        # While the bound rises, rolling on shares goes on beside it. Then it should have the cores.
        if self._settled or not decomposition.has_prices:
            self._await_spokes(("rolling",), iteration)
        if tracker.proved.gap < _PROGRESS * self._gap:
            self._gap, self._last_improved = tracker.proved.gap, iteration
        if tracker.gap_reached:
            return "the gap is reached"
        if self._run.deadline.passed:
            return "it was interrupted" if INTERRUPT.is_set() else "its time is up"
        if iteration >= decomposition.iteration_limit:
            return "that is the limit on iterations"
        stalled = iteration >= self._last_improved + decomposition.patience
        if stalled and self._run.options.max_iterations is None:
            return f"{decomposition.patience} iterations have hardly narrowed the gap"
        return None

    def _log(self, message: str, *values: object) -> None:
        if self.cylinder_rank == 0:
            _log.info(message, *values)

    @property
    def _settled(self) -> bool:
        enough = max(self._run.options.gap / 4, _SLOW_RISE)
        return len(self._lowers) == _RECENT and self._lowers[-1] <= self._lowers[0] * (1 + enough)

    def _finish(self, hub_state: HubState) -> None:
        self._messenger.hub_state = hub_state._replace(last=True)
        self._await_spokes(("rolling", "lshaped"), math.inf)

    def _await_spokes(self, names: tuple[str, ...], iteration: float) -> None:
        spokes = [spoke for spoke in self.decomposition.layout.spokes if spoke in names]
        while not self._run.deadline.passed and any(
            self._messenger.idle_after.get(spoke, -1) < iteration for spoke in spokes
        ):
            self.wait()

    def _stand_in_for_missing_spokes(self, hub_state: HubState) -> None:
        """With prices, a bound is quick and a plan slow. Without, it is the other way round."""
        ph, run, spokes = self.opt, self._run, self.decomposition.layout.spokes
        must_bound = "lagrangian" not in spokes and not run.options.extensions
        if must_bound and (hub_state.prices or hub_state.iteration == 0):
            self._report(Bounds(lower=ph.lagrangian_bound(None)))
        skipped = hub_state.prices and hub_state.iteration % 10 < 9
        if "rolling" not in spokes and not skipped and self.cylinder_rank == 0:
            plan = run.program.decisions(run.program.rounded(ph.xbar_by_leaf))
            self._report(
                evaluate_plan(run.evaluator, plan, run.options.gap, run.tracker.proved.upper)
            )

    def _report(self, bounds: Bounds) -> None:
        if self.cylinder_rank == 0:
            self._messenger.send(Report(NAME, bounds))

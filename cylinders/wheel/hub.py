"""The hub, which runs progressive hedging (Rockafellar and Wets, 1991) in step with its spokes.

Each iteration solves every bundle B, and then updates the mean and the weights:

    x_B  <-  argmin  F_B(x) + w_B x + (rho / 2) |x - xbar|^2
    xbar <-  sum of p_B x_B, over the bundles that share each variable
    w_B  <-  w_B + rho (x_B - xbar)

The hub sends x to the rolling-horizon spoke, which makes plans from it, and w to the Lagrangian
spoke, which proves lower bounds. A `Decomposition` says how a bundle is solved and how rho is set.
"""

import logging
import math
import time
from collections import deque
from collections.abc import Callable, Container
from functools import partial
from itertools import count
from typing import Any

import numpy as np
from mpisppy.cylinders.hub import PHHub
from mpisppy.cylinders.spwindow import Field

from cylinders.mpi.job import POLL_SECONDS, RankPool, barrier
from cylinders.mpi.messages import HubState, Messenger, Report
from cylinders.wheel.subproblems import Decomposition
from tfm_sppy.arrays import Floats
from tfm_sppy.methods.capacity_dual import DualPrices
from tfm_sppy.methods.run import evaluate_plan
from tfm_sppy.problem.result import Iteration
from tfm_sppy.runtime.bounds import Bounds
from tfm_sppy.runtime.deadline import INTERRUPT

NAME = "ph"

_ROUNDING_INTERVAL = 10
"""Without a rolling spoke, the hub rounds relaxed bundles to a plan once in so many iterations."""

_log = logging.getLogger("tfm_sppy.wheel")


class HedgingHub(PHHub):
    """Runs progressive hedging until the run's bound tracker or a stopping rule ends it.

    Attributes:
        decomposition: The bundles, and how they are solved.
        wait: Called while the hub waits for a spoke. Under MPI it sleeps, and in one process it
            lets each spoke take a turn.
    """

    def __init__(self, *arguments: Any, messenger: Messenger) -> None:
        super().__init__(*arguments)
        self.decomposition: Decomposition = self.opt.decomposition
        self.wait: Callable[[], None] = lambda: time.sleep(POLL_SECONDS)
        self._run = self.decomposition.run
        self._rules = self.decomposition.stopping_rules
        self._messenger = messenger
        self._ranks = RankPool(self.cylinder_comm, threads=1)
        self._earlier_iterations = self._run.tracker.iterations
        self._first_cost = self._run.tracker.proved.upper
        self._gap_at_last_progress = math.inf
        self._iteration_of_last_progress = 0
        self._recent_lower_bounds = deque[float](maxlen=self._rules.settling_iterations)

    def main(self) -> None:
        """Iterate, and call the extensions' hooks at the points where mpi-sppy's own loop does."""
        ph = self.opt
        self._log("The hub starts on %s.", self.decomposition.description)
        for hook in ("setup_hub", "pre_iter0", "iter0_post_solver_creation"):
            ph.call(hook)
        for iteration in count():
            ph.solve_loop(iteration)
            ph.call("enditer" if iteration else "post_iter0")

            previous_xbar = ph.xbar if iteration else None
            ph.Compute_Xbar()
            self._send(Field.NONANTS_VALS, ph.x)
            self._record_residuals(iteration, previous_xbar)

            state = self._state_after(iteration)
            self._announce(state)
            self._stand_in_for_missing_spokes(state)
            reason_to_stop = self._ranks.on_leader(partial(self._reason_to_stop, iteration))
            self._record_bounds_in_trace()
            ph.call("sync_with_spokes")
            if not (iteration and reason_to_stop):
                ph.call("enditer_after_sync" if iteration else "post_iter0_after_sync")
            if reason_to_stop:
                break

            ph.begin_iteration(iteration + 1)
            self._update_weights(iteration)
            self._send(Field.DUALS, ph.W)
            self._announce(state._replace(weight_updates=iteration + 1))
            ph.call("miditer")

        self._log("The hub ends after iteration %d, because %s.", iteration, reason_to_stop)
        self._ranks.on_leader(partial(self._let_spokes_finish, state))
        self._run.deadline.expire()
        self._record_bounds_in_trace()
        ph.call("post_everything")

    def setup_hub(self) -> None:
        """Skip mpi-sppy's warnings about missing spokes, whose work this hub does itself."""

    def finalize(self) -> None:
        """Do nothing, since the bound tracker already holds all that there is to report."""

    def hub_finalize(self) -> None:
        """Skip mpi-sppy's closing summary of the bounds."""

    def _update_weights(self, iteration: int) -> None:
        """Take a step of progressive hedging, or jump to a spoke's prices if those are ahead."""
        self.decomposition.update_weights(self.opt, iteration, self._ranks)
        dual_bound = self._ranks.on_leader(lambda: self._messenger.dual_bound)
        if dual_bound and self.decomposition.adopt_prices(self.opt, dual_bound.prices):
            self._log("The hub goes on from the Lagrangian spoke's prices.")

    def _reason_to_stop(self, iteration: int) -> str | None:
        """Wait for the spokes' bounds, and return why the hub should end, if it should."""
        tracker, rules = self._run.tracker, self._rules
        self._await_spokes(("lagrangian",), iteration)
        self._recent_lower_bounds.append(tracker.proved.lower)
        # While the lower bound rises, dives go on beside the hub. After that they need the cores.
        if self._bound_has_settled or self._plan_is_urgent or not self.decomposition.is_relaxed:
            self._await_spokes(("rolling",), iteration)
        if tracker.proved.gap < rules.progress * self._gap_at_last_progress:
            self._gap_at_last_progress = tracker.proved.gap
            self._iteration_of_last_progress = iteration

        if tracker.gap_reached:
            return "the gap is reached"
        if self._run.deadline.passed:
            return "it was interrupted" if INTERRUPT.is_set() else "its time is up"
        if iteration >= self.decomposition.iteration_limit:
            return "that is the limit on iterations"
        stalled = iteration >= self._iteration_of_last_progress + rules.patience
        if stalled and self._run.options.max_iterations is None:
            tracker.reason = f"The hub's last {rules.patience} iterations hardly narrowed the gap."
            return f"{rules.patience} iterations have hardly narrowed the gap"
        return None

    @property
    def _bound_has_settled(self) -> bool:
        """Whether the lower bound has all but stopped rising."""
        recent = self._recent_lower_bounds
        small_rise = max(self._run.options.gap / 4, self._rules.settling_rise)
        return len(recent) == recent.maxlen and recent[-1] <= recent[0] * (1 + small_rise)

    @property
    def _plan_is_urgent(self) -> bool:
        """Whether much of the time limit has gone, and the incumbent is still the first plan."""
        has_first_plan = self._run.tracker.proved.upper == self._first_cost
        deadline = self._run.deadline
        time_limit = deadline.elapsed + deadline.remaining
        return bool(has_first_plan and deadline.elapsed > self._rules.urgent_share * time_limit)

    def _stand_in_for_missing_spokes(self, state: HubState) -> None:
        """Prove a bound or make a plan here, if no spoke does that.

        With relaxed bundles a bound is quick and a plan is slow to evaluate, so bounds come at
        every iteration and plans seldom. With integer bundles it is the other way round.
        """
        ph, run, spokes = self.opt, self._run, self.decomposition.layout.spokes
        relaxed = self.decomposition.is_relaxed
        must_bound = "lagrangian" not in spokes and not run.options.extensions
        if must_bound and (relaxed or state.iteration == 0):
            self._report(Bounds(lower=ph.lagrangian_bound(None)))
        plan_is_due = not relaxed or (state.iteration + 1) % _ROUNDING_INTERVAL == 0
        if "rolling" not in spokes and plan_is_due and self.cylinder_rank == 0:
            plan = run.program.decisions(run.program.rounded(ph.xbar_by_leaf))
            cutoff = run.tracker.proved.upper
            self._report(evaluate_plan(run.evaluator, plan, run.options.gap, cutoff))

    def _send(self, field: Field, values: Floats) -> None:
        """Put an array with a row for each local bundle in one of mpi-sppy's windows."""
        buffer = self.send_buffers[field]
        buffer.value_array()[:] = self.decomposition.tree.as_nonants(self.opt.numbers, values)
        self.put_send_buffer(buffer, field)

    def _state_after(self, iteration: int) -> HubState:
        local_prices = self.decomposition.prices(self.opt)
        return HubState(
            iteration=iteration,
            weight_updates=iteration,
            prices=local_prices and DualPrices.joined(self.cylinder_comm.allgather(local_prices)),
            bound_has_settled=self._bound_has_settled,
            plan_is_urgent=self._plan_is_urgent,
            lower_bound=self._run.tracker.proved.lower,
        )

    def _announce(self, state: HubState) -> None:
        """Tell the spokes of a new state, once all of the hub's ranks have filled their windows."""
        barrier(self.cylinder_comm)
        if self.cylinder_rank == 0:
            self._messenger.hub_state = state

    def _report(self, bounds: Bounds) -> None:
        if self.cylinder_rank == 0:
            self._messenger.send(Report(NAME, bounds))

    def _await_spokes(self, names: Container[str], iteration: float) -> None:
        """Wait until these spokes have dealt with an iteration, or time is up."""
        spokes = [spoke for spoke in self.decomposition.layout.spokes if spoke in names]
        while not self._run.deadline.passed and any(
            self._messenger.idle_after.get(spoke, -1) < iteration for spoke in spokes
        ):
            self.wait()

    def _let_spokes_finish(self, state: HubState) -> None:
        """Wait for each spoke's last work. The Lagrangian spoke has none without new weights."""
        self._messenger.hub_state = state._replace(has_ended=True)
        self._await_spokes(set(self.decomposition.layout.spokes) - {"lagrangian"}, math.inf)

    def _record_residuals(self, iteration: int, previous_xbar: Floats | None) -> None:
        """Begin the iteration's row of the trace."""
        ph, tracker = self.opt, self._run.tracker
        flights_apart = ph.expectation(np.abs(ph.x - ph.xbar).sum(axis=1) / 2)
        primal = ph.mean_square(ph.x - ph.xbar)
        dual = 0.0 if previous_xbar is None else ph.mean_square(ph.rho * (ph.xbar - previous_xbar))
        rho = ph.rho if np.ndim(ph.rho) == 0 else ph.expectation(ph.rho.mean(axis=1))
        if self._run.deadline.passed:  # The bundles may have been left half solved.
            return
        tracker.iterations = self._earlier_iterations + iteration
        tracker.disagreement = flights_apart
        row = Iteration(
            iteration=tracker.iterations,
            seconds=0.0,
            rho=float(rho),
            primal_residual=math.sqrt(primal),
            dual_residual=math.sqrt(dual),
        )
        tracker.trace.append(row)
        self._record_bounds_in_trace()

    def _record_bounds_in_trace(self) -> None:
        """Put the time and the best bounds in the trace's latest row."""
        tracker, proved = self._run.tracker, self._run.tracker.proved
        # The tracker has already refused any crossing that is more than rounding.
        bounds = {"lower_bound": min(proved.lower, proved.upper), "upper_bound": proved.upper}
        update = {key: value for key, value in bounds.items() if math.isfinite(value)}
        if tracker.trace:
            update["seconds"] = tracker.seconds
            tracker.trace[-1] = tracker.trace[-1].model_copy(update=update)

    def _log(self, message: str, *values: object) -> None:
        if self.cylinder_rank == 0:
            _log.info(message, *values)

"""The hub: progressive hedging, in step with its spokes."""

import math
import time
from collections.abc import Callable
from functools import partial
from itertools import count
from typing import Any

import numpy as np
from mpisppy.cylinders.hub import PHHub
from mpisppy.cylinders.spwindow import Field

from cylinders.decomposition import Decomposition
from cylinders.mpi.job import POLL_SECONDS
from cylinders.mpi.messages import Messenger, Report
from cylinders.mpi.ranks import RankCrew
from tfm_sppy.arrays import Floats
from tfm_sppy.formulation.pricing import Pricer
from tfm_sppy.methods.hedging.consensus import Iterate, relaxation_weights
from tfm_sppy.methods.run import price_plan
from tfm_sppy.runtime.ledger import Bounds

NAME = "ph"

_MOST_ITERATIONS = 200
_PATIENCE = 25
"""Iterations without a better bound, after which more are not expected to help."""


class HedgingHub(PHHub):
    """Stops on our ledger, sets rho, and lets no spoke fall behind."""

    def __init__(self, *arguments: Any, messenger: Messenger) -> None:
        super().__init__(*arguments)
        self.decomposition: Decomposition = self.opt.decomposition
        self._run, self._messenger = self.decomposition.run, messenger
        self._crew = RankCrew(self.cylinder_comm, threads=1)
        self._earlier_iterations = self._run.ledger.iterations
        self._gap, self._last_improved = math.inf, 0
        self._rho = math.nan
        self.wait: Callable[[], None] = lambda: time.sleep(POLL_SECONDS)
        """What to do while spokes are behind. In one process, they take their turn."""

    def main(self) -> None:
        """Progressive hedging (Rockafellar and Wets, 1991)."""
        ph = self.opt
        trivial_bound = ph.solve_loop()
        if "lagrangian" not in self.decomposition.layout.spokes:
            self._crew.lead(partial(self._report, Bounds(lower=trivial_bound)))
        for iteration in count():
            ph.Compute_Xbar()
            self._send(Field.NONANTS_VALS, ph.x)
            if "rolling" not in self.decomposition.layout.spokes:
                self._price_own_plan()
            if self._crew.lead(partial(self._ends_after, iteration)):
                break
            rho = self._next_rho()
            if iteration == 0 and self.decomposition.bundles:
                ph.W = self._crew.lead(self._relaxation_weights)[ph.numbers]
                # These weights are nearly right, so the proximal term should only break ties.
                rho = self.decomposition.unit / 10
            else:
                ph.Update_W(rho)
            self._send(Field.DUALS, ph.W)
            ph.solve_loop(rho)
        self._crew.lead(partial(self._await_spokes, iteration, last=True))
        self._run.deadline.expire()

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

    def _ends_after(self, iteration: int) -> bool:
        ledger, limit = self._run.ledger, self._run.options.max_iterations
        ledger.iterations = self._earlier_iterations + iteration
        self._await_spokes(iteration)
        if ledger.proved.gap < self._gap:
            self._gap, self._last_improved = ledger.proved.gap, iteration
        if limit is None and iteration - self._last_improved > _PATIENCE:
            return True
        return self._run.deadline.passed or iteration >= (
            _MOST_ITERATIONS if limit is None else limit
        )

    def _await_spokes(self, iteration: int, last: bool = False) -> None:
        """Wait for the spokes that follow the hub; at the end, for the L-shaped one too."""
        spokes = [s for s in self.decomposition.layout.spokes if last or s != "lshaped"]
        while not self._run.deadline.passed and any(
            self._messenger.idle_after.get(spoke, -1) < iteration for spoke in spokes
        ):
            self.wait()

    def _next_rho(self) -> float:
        """Take half the step that would close the gap, were the bound linear in the weights."""
        ph, unit, ledger = self.opt, self.decomposition.unit, self._run.ledger
        disagreement = ph.expectation(((ph.x - ph.xbar) ** 2).sum(axis=1))
        gap = self._crew.lead(lambda: ledger.proved.upper - max(ledger.proved.lower, 0))
        if disagreement < 1e-9:
            # Agreement freezes the weights. A weaker pull lets the subproblems part again.
            self._rho = unit if math.isnan(self._rho) else self._rho / 2
        else:
            self._rho = float(np.fmin(self._rho, gap / disagreement / 2))
        return max(self._rho, 1e-6 * unit)

    def _relaxation_weights(self) -> Floats:
        """Bundles start from the linear relaxation's weights, which steps are slow to find."""
        run, bundles = self._run, self.decomposition.bundles
        assert bundles
        pricer = Pricer(bundles.joint_program(), run.deadline, run.pricer.threads)
        return relaxation_weights(pricer, run.options.gap / 4)

    def _price_own_plan(self) -> None:
        run, tree = self._run, self.decomposition.tree
        if rows := self.cylinder_comm.gather(self.opt.x):
            plan = Iterate(tree.program, tree.leaf_of, tree.probabilities, np.vstack(rows)).plans[0]
            self._report(price_plan(run.pricer, plan, run.options.gap, run.ledger.proved.upper))

    def _report(self, bounds: Bounds) -> None:
        self._messenger.send(Report(NAME, bounds))

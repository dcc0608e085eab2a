"""The hub: mpi-sppy's progressive hedging, in step with its spokes."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from mpisppy.cylinders.hub import PHHub

from cylinders.decomposition import Setting
from cylinders.mpi.job import POLL_SECONDS, meet
from cylinders.mpi.messages import Post, Report
from tfm_sppy.formulation.pricing import Pricer
from tfm_sppy.methods.hedging.consensus import Iterate, relaxation_weights
from tfm_sppy.methods.run import price_plan
from tfm_sppy.runtime.ledger import Finding

NAME = "ph"

_PATIENCE = 25
"""Iterations without a better bound, after which more are not expected to help."""


class HedgingHub(PHHub):
    """Stops on our ledger, sets rho, and lets no spoke fall behind."""

    def __init__(self, *arguments: Any, post: Post) -> None:
        super().__init__(*arguments)
        self.setting: Setting = self.opt.setting
        self._post = post
        self._rho = math.nan
        self._bounds = (-math.inf, math.inf)
        self._last_improved = 0
        self._earlier_iterations = self.setting.run.ledger.iterations
        self.wait: Callable[[], None] = lambda: time.sleep(POLL_SECONDS)
        """What to do while spokes are behind. In one process, they take their turn."""

    def setup_hub(self) -> None:
        """mpi-sppy warns here of missing spokes, whose work this hub then does itself."""

    def is_converged(self, screen_trace: bool = False) -> bool:
        """mpi-sppy calls this after every iteration, the one without weights too."""
        run, iteration = self.setting.run, self.current_iteration()
        run.ledger.iterations = self._earlier_iterations + iteration
        self._stand_in_for_missing_spokes()
        self._await_spokes(iteration)
        if self.allreduce_or(run.deadline.passed):
            return True
        self.sync_bounds()
        if self._bounds != (self.BestOuterBound, self.BestInnerBound):
            self._bounds, self._last_improved = (
                (self.BestOuterBound, self.BestInnerBound),
                iteration,
            )
        self._set_rho()
        patient = run.options.max_iterations is not None
        return bool(self.allreduce_or(not patient and iteration - self._last_improved > _PATIENCE))

    def main(self) -> None:
        super().main()
        self._await_spokes(math.inf)
        self.setting.run.deadline.expire()

    def finalize(self) -> None:
        """The ledger has all there is to report."""

    def hub_finalize(self) -> None:
        """Likewise."""

    def supply_weights(self) -> bool:
        """Bundles start from the linear relaxation's weights, which steps are slow to find."""
        setting = self.setting
        if self.current_iteration() != 1 or not setting.bundles:
            return False
        weights = None
        if self.cylinder_rank == 0:
            run = setting.run
            pricer = Pricer(setting.bundles.joint_program(), run.deadline, run.pricer.threads)
            weights = relaxation_weights(pricer, run.options.gap / 4)
        self.opt.set_weights(self.cylinder_comm.bcast(weights))
        # These weights are nearly right, so for now the proximal term should only break ties.
        self._apply_rho(setting.unit / 10)
        return True

    def _await_spokes(self, iteration: float) -> None:
        """Wait for the spokes that follow the hub; at the end, for the L-shaped one too."""
        if self.cylinder_rank == 0:
            last = iteration == math.inf
            spokes = [s for s in self.setting.layout.spokes if last or s != "lshaped"]
            wanted = self.current_iteration()
            while not self.setting.run.deadline.passed and any(
                self._post.idle_after.get(spoke, -1) < wanted for spoke in spokes
            ):
                self.wait()
        meet(self.cylinder_comm)

    def _stand_in_for_missing_spokes(self) -> None:
        setting, run = self.setting, self.setting.run
        if "lagrangian" not in setting.layout.spokes and self.current_iteration() == 0:
            self.BestOuterBound = self.OuterBoundUpdate(self.opt.trivial_bound)
            self._report(Finding(lower=self.opt.trivial_bound))
        if "rolling" not in setting.layout.spokes:
            models = self.opt.local_scenarios.values()
            rows = [self.opt.by_choice(m, m._mpisppy_data.nonant_indices) for m in models]
            gathered = self.cylinder_comm.gather(rows)
            if self.cylinder_rank == 0:
                tree = setting.tree
                iterate = Iterate(
                    tree.program, tree.end_of, tree.probabilities, np.vstack(gathered)
                )
                cutoff = run.ledger.proved.upper
                self._report(price_plan(run.pricer, iterate.plans()[0], run.options.gap, cutoff))

    def _report(self, finding: Finding) -> None:
        if self.cylinder_rank == 0:
            self._post.send(Report(NAME, finding))

    def _set_rho(self) -> None:
        """Take half the step that would close the gap, were the bound linear in the weights."""
        opt, ledger = self.opt, self.setting.run.ledger
        opt.Compute_Xbar()
        disagreement = self.cylinder_comm.allreduce(
            sum(
                model._mpisppy_probability
                * (variable.value - model._mpisppy_model.xbars[key].value) ** 2
                for model in opt.local_scenarios.values()
                for key, variable in model._mpisppy_data.nonant_indices.items()
            )
        )
        gap = self.cylinder_comm.bcast(ledger.proved.upper - max(self.BestOuterBound, 0))
        if disagreement < 1e-9:
            # Agreement freezes the weights. A weaker pull lets the subproblems part again.
            self._rho = self.setting.unit if math.isnan(self._rho) else self._rho / 2
        else:
            self._rho = float(np.fmin(self._rho, gap / disagreement / 2))
        self._apply_rho(max(self._rho, 1e-6 * self.setting.unit))

    def _apply_rho(self, rho: float) -> None:
        for model in self.opt.local_scenarios.values():
            model._mpisppy_model.rho.store_values(rho)

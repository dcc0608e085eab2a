"""Run the rolling horizon as an xhat spoke of `mpisppy.generic_cylinders`."""

import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from mpisppy.cylinders.xhatbase import XhatInnerBoundBase
from mpisppy.extensions.xhatbase import XhatBase
from mpisppy.utils.cfg_vanilla import shared_options
from mpisppy.utils.xhat_eval import Xhat_Eval

from scenario_creators.mpisppy_adapter import nonants, scenarios_in
from scenario_creators.tree import NodeTree
from tfm_sppy.methods import rolling
from tfm_sppy.methods.capacity_dual import CapacityDual
from tfm_sppy.methods.diving import DivingParams, ascend_and_dive
from tfm_sppy.methods.hedging.rolling_windows import Iterate, RollingWindows
from tfm_sppy.methods.lshaped.method import rough_cost
from tfm_sppy.methods.run import Run, begin, evaluate_plan
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.plan import Decisions
from tfm_sppy.runtime.bounds import Bounds
from tfm_sppy.runtime.options import Options

_IDLE_SECONDS = 0.01
"""How long the spoke sleeps when the hub has sent nothing new."""

_DUAL_ACCURACY = 0.01
"""The relative accuracy of the relaxation from which the first plan is rounded."""


def rolling_spoke(instance: Instance, hub: dict[str, Any], cfg: Any) -> dict[str, Any]:
    """Describe the spoke to mpi-sppy's `WheelSpinner`.

    Args:
        instance: The instance from which the hub's models are made.
        hub: The hub's description. The spoke makes the same models.
        cfg: The driver's options.

    Returns:
        An entry for the list of spokes.
    """
    shared_keys = (
        "all_scenario_names",
        "all_nodenames",
        "scenario_creator",
        "scenario_creator_kwargs",
    )
    models = {name: hub["opt_kwargs"].get(name) for name in shared_keys}
    tree = models["scenario_creator_kwargs"]["scenarios"].tree
    return {
        "spoke_class": RollingHorizonInnerBound,
        "spoke_kwargs": {"instance": instance, "tree": tree},
        "opt_class": Xhat_Eval,
        "opt_kwargs": {"options": shared_options(cfg), **models},
    }


class RollingHorizonInnerBound(XhatInnerBoundBase):
    """Runs the rolling horizon once, and then looks for better plans near the hub's iterates.

    The cylinder's first rank makes the plans. All its ranks then solve their scenarios with each
    better plan fixed, as any xhat spoke does, so that mpi-sppy's writers and FWPH can use it.
    """

    converger_spoke_char = "H"

    def __init__(self, *arguments: Any, instance: Instance, tree: NodeTree) -> None:
        super().__init__(*arguments)
        self._instance, self._tree = instance, tree
        members = [
            [tree.number(name) for name in scenarios_in(*subproblem)]
            for subproblem in self.opt.local_scenarios.items()
        ]
        # A bundle has two stages, so its nonanticipative variables are like any member's.
        self._numbers = np.array([numbers[0] for numbers in members])
        self._probabilities = np.array([tree.probabilities[numbers].sum() for numbers in members])

    def xhat_extension(self) -> XhatBase:
        """Return the plain xhat extension, which mpi-sppy's base class asks for."""
        return XhatBase(self.opt)

    def main(self) -> None:
        """Offer plans until the hub has ended, and its last iterate has been tried."""
        self.xhat_prep()
        planner = self._planner() if self.cylinder_rank == 0 else None
        self._offer_plans(planner)
        # The hub does not wait, so it may have ended before the first plan was found.
        hub_has_ended = False
        while not hub_has_ended:
            hub_has_ended = self.got_kill_signal()
            if not self.update_nonants():
                time.sleep(_IDLE_SECONDS)
                continue
            taken = self._tree.by_choice(self._numbers, self.localnonants)
            local = self._tree.leaf_of[self._numbers], self._probabilities, taken
            by_rank = self.cylinder_comm.gather(local)
            if planner:
                columns = map(np.concatenate, zip(*by_rank, strict=True))
                planner.consider(Iterate(self._tree.program, *columns))
            self._offer_plans(planner)

    def _planner(self) -> "RollingWindows | _DivingPlanner":
        limit = self.opt.options["time_limit"]
        options = Options(time_limit=None if limit is None else max(limit, 0), threads=1)
        program = self._tree.program
        # The thesis's windows know one sector, and leave out flights that a row ties to theirs.
        dives = program.is_network or program.is_linked
        scaling = None if dives else rough_cost
        run = begin(rolling.NAME, self._instance, options, None, scaling, every_choice=True)
        return _DivingPlanner(run) if dives else RollingWindows(run)

    def _offer_plans(self, planner: "RollingWindows | _DivingPlanner | None") -> None:
        """Send the hub each better plan, until the planner has nothing left to do."""
        while (bounds := self.cylinder_comm.bcast(planner and planner.step())) is not None:
            if bounds.decisions is None:
                continue
            taken = self._tree.program.taken(bounds.decisions)[self._tree.leaf_of[self._numbers]]
            values = self._tree.as_nonants(self._numbers, taken).tolist()
            variables = (v for model in self.opt.local_scenarios.values() for v in nonants(model))
            for variable, value in zip(variables, values, strict=True):
                variable.set_value(value)
            self.update_if_improving(self.opt.calculate_incumbent())


class _DivingPlanner:
    """Takes the place of `RollingWindows` on a network, or where rows link the flights.

    Its first plan rounds the relaxation, one window of departures at a time. Each later plan is the
    rounded mean of one of the hub's iterates.
    """

    def __init__(self, run: Run) -> None:
        self._run, self._best_cost = run, math.inf
        self._plans = self._dive()

    def consider(self, iterate: Iterate) -> None:
        """Make the iterate's rounded mean the next plan to try."""
        self._plans = iter(iterate.plans[:1])

    def step(self) -> Bounds | None:
        """Return the next plan if it is the best yet, empty bounds if not, or None with no plan."""
        run, plan = self._run, next(self._plans, None)
        if plan is None:
            return None
        bounds = evaluate_plan(run.evaluator, plan, run.options.gap, self._best_cost)
        if bounds.upper >= self._best_cost:
            return Bounds()
        self._best_cost = bounds.upper
        return bounds

    def _dive(self) -> Iterator[Decisions]:
        run = self._run
        dual = CapacityDual(run.program, run.deadline)
        rng = np.random.default_rng(run.options.seed)
        if plan := ascend_and_dive(dual, _DUAL_ACCURACY, DivingParams(window=run.options.pd), rng):
            yield plan

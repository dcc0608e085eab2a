"""The rolling horizon as an xhat spoke of stock `mpisppy.generic_cylinders`."""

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
from tfm_sppy.formulation.program import Program
from tfm_sppy.methods import rolling
from tfm_sppy.methods.capacity_dual import CapacityDual
from tfm_sppy.methods.diving import DivingParams, dive
from tfm_sppy.methods.hedging.rolling_windows import Iterate, RollingWindows
from tfm_sppy.methods.lshaped.method import rough_cost
from tfm_sppy.methods.run import Run, begin, evaluate_plan
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.plan import Decisions
from tfm_sppy.runtime.bounds import Bounds
from tfm_sppy.runtime.options import Options

_IDLE_SECONDS = 0.01
_DUAL_ACCURACY = 0.01


def rolling_spoke(instance: Instance, hub: dict[str, Any], cfg: Any) -> dict[str, Any]:
    """Describe the spoke to mpi-sppy's `WheelSpinner`.

    Args:
        instance: The instance from which the hub's models are made.
        hub: The hub's description. The spoke makes the same models.
        cfg: The driver's options.

    Returns:
        An entry for the list of spokes.
    """
    shared = "all_scenario_names", "all_nodenames", "scenario_creator", "scenario_creator_kwargs"
    models = {name: hub["opt_kwargs"].get(name) for name in shared}
    tree = models["scenario_creator_kwargs"]["scenarios"].tree
    return {
        "spoke_class": RollingHorizonInnerBound,
        "spoke_kwargs": {"instance": instance, "tree": tree},
        "opt_class": Xhat_Eval,
        "opt_kwargs": {"options": shared_options(cfg), **models},
    }


class RollingHorizonInnerBound(XhatInnerBoundBase):
    """Rolls once through the day, and then looks for better plans near the hub's iterates.

    The cylinder's first rank makes the plans. All its ranks then solve their scenarios with each
    better plan fixed, as any xhat spoke does, so that mpi-sppy's writers and FWPH can use it.
    """

    converger_spoke_char = "H"

    def __init__(self, *arguments: Any, instance: Instance, tree: NodeTree) -> None:
        super().__init__(*arguments)
        self._instance, self._tree = instance, tree
        members = [
            [self._tree.number(name) for name in scenarios_in(name, model)]
            for name, model in self.opt.local_scenarios.items()
        ]
        # A bundle has two stages, so its nonanticipative variables are like any member's.
        self._numbers = np.array([numbers[0] for numbers in members])
        self._chances = np.array([self._tree.probabilities[numbers].sum() for numbers in members])

    def xhat_extension(self) -> XhatBase:
        return XhatBase(self.opt)

    def main(self) -> None:
        """The hub does not wait, so the first roll and its last iterate may come after its end."""
        self.xhat_prep()
        planner = self._planner() if self.cylinder_rank == 0 else None
        self._offer_plans(planner)
        hub_has_ended = False
        while not hub_has_ended:
            hub_has_ended = self.got_kill_signal()
            if not self.update_nonants():
                time.sleep(_IDLE_SECONDS)
                continue
            taken = self._tree.by_choice(self._numbers, self.localnonants)
            local = self._tree.leaf_of[self._numbers], self._chances, taken
            by_rank = self.cylinder_comm.gather(local)
            if planner:
                columns = map(np.concatenate, zip(*by_rank, strict=True))
                planner.consider(Iterate(self._tree.program, *columns))
            self._offer_plans(planner)

    def _planner(self) -> "RollingWindows | _Diver":
        limit = self.opt.options["time_limit"]
        options = Options(time_limit=None if limit is None else max(limit, 0), threads=1)
        dives = _needs_diving(self._tree.program)
        scaling = None if dives else rough_cost
        run = begin(rolling.NAME, self._instance, options, None, scaling, every_choice=True)
        return _Diver(run) if dives else RollingWindows(run)

    def _offer_plans(self, planner: "RollingWindows | _Diver | None") -> None:
        """Send the hub each better plan, until the planner has nothing left to do."""
        while (found := self.cylinder_comm.bcast(planner and planner.step())) is not None:
            if found.decisions is None:
                continue
            taken = self._tree.program.taken(found.decisions)[self._tree.leaf_of[self._numbers]]
            values = self._tree.as_nonants(self._numbers, taken).tolist()
            variables = (v for model in self.opt.local_scenarios.values() for v in nonants(model))
            for variable, value in zip(variables, values, strict=True):
                variable.set_value(value)
            self.update_if_improving(self.opt.calculate_incumbent())


def _needs_diving(program: Program) -> bool:
    """The thesis's windows know one sector, and leave out flights that a row ties to theirs."""
    return program.is_network or program.is_linked


class _Diver:
    """Rounds the relaxation a window of departures at a time, and then each iterate's mean."""

    def __init__(self, run: Run) -> None:
        self._run, self._best_cost = run, math.inf
        self._plans = self._dive()

    def consider(self, iterate: Iterate) -> None:
        self._plans = iter(iterate.plans[:1])

    def step(self) -> Bounds | None:
        """Return the next plan if it is the best so far, or None when there is none to try."""
        run, plan = self._run, next(self._plans, None)
        if plan is None:
            return None
        found = evaluate_plan(run.evaluator, plan, run.options.gap, self._best_cost)
        if found.upper >= self._best_cost:
            return Bounds()
        self._best_cost = found.upper
        return found

    def _dive(self) -> Iterator[Decisions]:
        run = self._run
        dual = CapacityDual(run.program, run.deadline)
        dual.maximise(_DUAL_ACCURACY)
        rng = np.random.default_rng(run.options.seed)
        taken = dive(dual, DivingParams(window=run.options.pd), rng)
        if taken is not None:
            yield run.program.decisions(taken)

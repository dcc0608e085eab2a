"""mpi-sppy's progressive hedging, with subproblems that we solve and tighten ourselves."""

import math
from typing import Any

import numpy as np
from mpisppy.extensions.extension import Extension
from mpisppy.opt.ph import PH

from cylinders.decomposition import Setting
from cylinders.pyomo_highs import Outcome, solve_model
from tfm_sppy.arrays import Floats
from tfm_sppy.methods.lshaped.master import Point
from tfm_sppy.runtime.highs import LEAN_SEARCH

_MOST_RESOLVES = 10


class Subproblems(PH):
    """One cylinder's share of the scenario or bundle models."""

    def __init__(self, setting: Setting, all_scenario_names: list[str], mpicomm: Any) -> None:
        self.setting = setting
        options = {
            "solver_name": "appsi_highs",  # mpi-sppy must have a name, but see `solve_one`.
            "PHIterLimit": setting.iteration_limit,
            "defaultPHrho": setting.unit,  # The hub sets rho before it is first used.
            "convthresh": -1,
            "linearize_binary_proximal_terms": True,
            "turn_off_names_check": True,
            "verbose": False,
            "display_progress": False,
        }
        super().__init__(
            options,
            all_scenario_names,
            setting.create,
            all_nodenames=setting.tree.node_names,
            mpicomm=mpicomm,
            extensions=KernelCuts if setting.bundles else None,
        )

    def solve_one(self, solver_options: Any, name: str, model: Any, **_: Any) -> float:
        """Solve one model, again while that shows new cuts, and return the seconds taken."""
        run, bundled = self.setting.run, self.setting.bundles is not None
        started = run.deadline.elapsed
        # mpi-sppy would keep the bound from before the weights changed, which proves nothing.
        model._mpisppy_data.outer_bound = -math.inf
        model._mpisppy_data.solution_available = True
        if bundled and not run.deadline.passed:
            self.extobject.pre_solve(model)
        options = LEAN_SEARCH | {"mip_rel_gap": run.options.gap / 4}
        implied = list(model._mpisppy_data.nonant_indices.values()) if bundled else []
        for _attempt in range(_MOST_RESOLVES):
            outcome = solve_model(model, run.deadline, self.setting.unit, options, implied)
            model._mpisppy_data.outer_bound = max(model._mpisppy_data.outer_bound, outcome.bound)
            if not (bundled and outcome.solved and self.extobject.post_solve(model, outcome)):
                break
        return run.deadline.elapsed - started

    def by_choice(self, model: Any, values: Any) -> Floats:
        """Values that mpi-sppy keeps for each nonanticipative variable, in the choices' order."""
        end, _ = self.setting.tree.locate(model.name)
        ordered = np.empty(self.nonant_length)
        keys = model._mpisppy_data.nonant_indices
        ordered[self.setting.tree.nonant_order(end)] = [_value(values[key]) for key in keys]
        return ordered

    def set_weights(self, weights: Floats) -> None:
        """Set W from a row for each subproblem, in the choices' order."""
        tree = self.setting.tree
        numbers = map(tree.number, self.local_scenarios)
        rows = [weights[i, tree.nonant_order(tree.end_of[i])] for i in numbers]
        self.W_from_flat_list(np.concatenate(rows).tolist())

    def Update_W(self, verbose: bool) -> None:  # noqa: N802 (mpi-sppy's name)
        if not self.spcomm.supply_weights():
            super().Update_W(verbose)


def _value(component: Any) -> float:
    return float(component.value)


class KernelCuts(Extension):
    """Keeps each bundle's cuts tight where its solutions lie."""

    def pre_solve(self, model: Any) -> None:
        """Seed the cuts with an L-shaped pass over the linear relaxation, at the present costs."""
        setting: Setting = self.opt.setting
        assert setting.bundles
        planes = setting.planes(model.name)
        planes.set_costs(self._costs(model))
        planes.relax(setting.run.options.gap / 4)
        model.cuts.clear()
        setting.bundles.add_cuts(model, (cut for _, cut in planes.master.cuts))

    def post_solve(self, model: Any, results: Outcome) -> bool:
        """Add the kernel's cuts at the solution. Says whether solving again is worth while."""
        setting: Setting = self.opt.setting
        assert setting.bundles
        taken = self.opt.by_choice(model, model._mpisppy_data.nonant_indices)
        theta = np.array([variable.value for variable in model.theta.values()]) * setting.unit
        point = Point(results.bound, taken[None], theta[None], {})
        price, cuts = setting.planes(model.name).examine(point)
        setting.bundles.add_cuts(model, (cut for _, cut in cuts))
        shortfall = price.expectations[0].lower - theta.sum()
        return bool(cuts) and shortfall > setting.run.options.gap / 4 * abs(results.bound)

    def _costs(self, model: Any) -> Floats:
        """Each choice's coefficient in the objective, with the weights and the proximal term."""
        terms, opt = model._mpisppy_model, self.opt
        costs: Floats = opt.setting.run.program.costs
        if not opt.W_disabled:
            costs = costs + opt.by_choice(model, terms.W)
        if not opt.prox_disabled and opt._attach_prox:
            costs = costs + opt.by_choice(model, terms.rho) * (
                0.5 - opt.by_choice(model, terms.xbars)
            )
        return costs

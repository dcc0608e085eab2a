"""What every use of HiGHS shares: its options, the unit of cost, and rows built from arrays."""

from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.errors import SolverError
from tfm_sppy.methods.core.deadline import Deadline
from tfm_sppy.methods.core.program import Program

LEAN_SEARCH: dict[str, Any] = {
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
}
"""For models that are nearly whole at the root, where these would take most of the time."""

_STATUS = highspy.HighsModelStatus


def new_highs(options: dict[str, Any] | None = None) -> Any:
    highs = highspy.Highs()
    # HiGHS fixes its thread count at first use, and ranks must not fight over the cores.
    for name, value in ({"output_flag": False, "threads": 1} | (options or {})).items():
        highs.setOptionValue(name, value)
    return highs


def run_until(highs: Any, deadline: Deadline, what: str, may_fail: bool = False) -> bool | None:
    """Solve. Returns True if optimal, None if the deadline came first, and False if infeasible.

    Every flight can fly as scheduled, so infeasibility is a fault unless the model `may_fail`.
    """
    for attempt in range(3):
        if deadline.passed:
            return None
        # HiGHS counts its time limit over all runs of one model.
        highs.setOptionValue("time_limit", highs.getRunTime() + deadline.remaining)
        highs.run()
        status = highs.getModelStatus()
        if status == _STATUS.kOptimal or (may_fail and status == _STATUS.kInfeasible):
            return bool(status == _STATUS.kOptimal)
        if status in (_STATUS.kTimeLimit, _STATUS.kInterrupt):
            return None
        # The last basis may be to blame; or other code in this process has set the thread count.
        highs.clearSolver()
        highs.setOptionValue("threads", 0)
        highs.setOptionValue("presolve", "off" if attempt else "choose")
    raise SolverError(f"HiGHS failed on {what}: {highs.modelStatusToString(status)}")


def cost_unit(program: Program) -> float:
    """A power of two that brings typical costs near 100, whether they are in cents or millions."""
    if program.good_cost:
        unit = program.good_cost / 1000
    else:
        unit = float(np.median(program.positive_costs)) / 100 if len(program.positive_costs) else 1
    return float(2 ** np.round(np.log2(unit)))


def cost_ceiling(program: Program, probability: float = 1.0) -> float:
    """The largest cost that HiGHS is shown, for a branch or scenario with this probability.

    Lowering a cost leaves a relaxation, and at the ceiling it still rules a plan out.
    """
    return 100 * program.good_cost / probability if program.good_cost and probability else np.inf


class Rows:
    """Constraints gathered for one call into HiGHS."""

    def __init__(self) -> None:
        self._limits: list[tuple[ArrayLike, ArrayLike]] = []
        self._entries: list[tuple[Ints, Ints, Floats]] = []
        self._count = 0

    def add(self, lower: Floats, upper: Floats, *terms: tuple[Ints, Ints, ArrayLike]) -> None:
        """Add a block of rows. A term gives rows in the block, columns and coefficients."""
        for rows, columns, values in terms:
            self._entries.append((rows + self._count, columns, np.full(len(rows), values, float)))
        self._limits.append((lower, upper))
        self._count += len(lower)

    def add_one(self, columns: Ints, values: Floats, lower: float) -> None:
        self._entries.append((np.full(len(columns), self._count), columns, values))
        self._limits.append(([lower], [np.inf]))
        self._count += 1

    def send(self, highs: Any) -> None:
        if not self._count:
            return
        lower, upper = map(np.concatenate, zip(*self._limits, strict=True))
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        order = np.argsort(rows, kind="stable")
        order = order[values[order] != 0]
        starts = np.searchsorted(rows[order], np.arange(self._count))
        entries = len(order), starts, columns[order], values[order]
        if highs.addRows(self._count, lower, upper, *entries).name == "kError":
            raise SolverError("HiGHS refused a constraint: the costs span too wide a range")

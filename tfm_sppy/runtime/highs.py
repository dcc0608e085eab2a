"""What every use of HiGHS shares: its options, and how a solve is run and may end."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from enum import Enum, auto
from typing import Any

import highspy

from tfm_sppy.runtime.deadline import Deadline

LEAN_SEARCH: dict[str, Any] = {
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
}
"""For models that are nearly whole at the root, where these would take most of the time."""

_RUNNING = ContextVar("running", default=False)


class Ending(Enum):
    """How a solve ended. Only the first two say anything about the model."""

    OPTIMAL = auto()
    INFEASIBLE = auto()
    STOPPED = auto()
    FAILED = auto()


_ENDINGS = {
    highspy.HighsModelStatus.kOptimal: Ending.OPTIMAL,
    highspy.HighsModelStatus.kInfeasible: Ending.INFEASIBLE,
    highspy.HighsModelStatus.kTimeLimit: Ending.STOPPED,
    highspy.HighsModelStatus.kSolutionLimit: Ending.STOPPED,
    highspy.HighsModelStatus.kInterrupt: Ending.STOPPED,
}


def new_highs(options: dict[str, Any] | None = None) -> Any:
    highs = highspy.Highs()
    # Ranks must not fight over the cores.
    for name, value in ({"output_flag": False, "threads": 1} | (options or {})).items():
        highs.setOptionValue(name, value)
    return highs


def run_until(highs: Any, deadline: Deadline) -> Ending:
    for presolve in ("choose", "off", None):
        if deadline.passed:
            return Ending.STOPPED
        # HiGHS counts its time limit over all runs of one model.
        highs.setOptionValue("time_limit", highs.getRunTime() + deadline.remaining)
        with _own_scheduler():
            highs.run()
        if ending := _ENDINGS.get(highs.getModelStatus()):
            return ending
        # The last basis may be to blame, or else presolve.
        highs.clearSolver()
        highs.setOptionValue("presolve", presolve or "choose")
    return Ending.FAILED


@contextlib.contextmanager
def _own_scheduler() -> Iterator[None]:
    """HiGHS keeps a thread's first `threads`, and refuses models that ask for another number."""
    if _RUNNING.get():  # We are in another solve's callback, which a reset would crash.
        yield
        return
    before = _RUNNING.set(True)
    highspy.Highs.resetGlobalScheduler(True)
    try:
        yield
    finally:
        highspy.Highs.resetGlobalScheduler(True)
        _RUNNING.reset(before)

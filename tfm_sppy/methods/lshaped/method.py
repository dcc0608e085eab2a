"""The exact method: L-shaped, after sampling where the forecast is large."""

import logging

from tfm_sppy.methods.capacity_dual.diving import quick_plan
from tfm_sppy.methods.lshaped.search import Search, best_plan, rough_cost
from tfm_sppy.methods.run import Run, begin, require_sector
from tfm_sppy.methods.sampling.sample_first import sample_first
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.result import Result
from tfm_sppy.runtime.crew import Crew
from tfm_sppy.runtime.ledger import Progress
from tfm_sppy.runtime.options import Options

NAME = "lshaped"

_log = logging.getLogger("tfm_sppy.solve")


def solve(instance: Instance, options: Options, progress: Progress | None = None) -> Result:
    require_sector(NAME, instance)
    run = begin(NAME, instance, options, progress, rough_cost)
    run.open(NAME)
    sample_first(run, Crew(options.thread_count), prove, best_plan)
    return run.ledger.result()


def search(run: Run) -> Search:
    return Search(run.pricer, run.options.gap, start=run.start)


def prove(run: Run) -> None:
    """Search until the gap closes, and record the bounds."""
    linked = run.program.is_linked and not run.ledger.finished
    if linked and (plan := quick_plan(run.program, run.deadline, run.options.seed)):
        run.close(NAME, plan, run.options.gap)
    if not run.ledger.finished:
        _log.info("The L-shaped search starts.")
        run.ledger.follow(NAME, search(run))
    if not (run.ledger.finished or run.deadline.passed or run.pricer.enumerable):
        run.ledger.reason = "The busy spells are too long for a closer proof."

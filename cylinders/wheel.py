"""The `wheel` method: a progressive-hedging hub with its spokes, on mpi-sppy's `WheelSpinner`."""

import contextlib
from typing import Any

from mpi4py import MPI
from mpisppy.spin_the_wheel import WheelSpinner

from cylinders import hub
from cylinders.adapter import silencing_mpisppy
from cylinders.communicators import own_world
from cylinders.job import abort_all_on_error, check_launch, meet, sharing_bad_input
from cylinders.lagrangian_spoke import LagrangianSpoke
from cylinders.layout import lay_out
from cylinders.lshaped_spoke import LShapedSpoke
from cylinders.one_process import take_turns
from cylinders.post import Post, RankPost
from cylinders.rolling_spoke import RollingSpoke
from cylinders.setting import Setting
from cylinders.subproblems import Subproblems
from tfm_sppy.methods.core.ledger import Progress
from tfm_sppy.methods.core.options import Options
from tfm_sppy.methods.run import begin
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.result import Result

SPOKES: dict[str, Any] = {
    spoke.name: spoke for spoke in (LagrangianSpoke, RollingSpoke, LShapedSpoke)
}


def solve(instance: Instance, options: Options, progress: Progress | None = None) -> Result:
    """Every rank calls this and gets the result. Only rank 0 hears of progress."""
    check_launch(MPI.COMM_WORLD)
    with own_world() as comm, silencing_mpisppy():
        return _solve(comm, instance, options, progress)


def _solve(comm: Any, instance: Instance, options: Options, progress: Progress | None) -> Result:
    layout = lay_out(comm.size, options)
    if comm.size > 1 and options.threads is None:
        options = options.model_copy(update={"threads": 1})
    with sharing_bad_input(comm):
        run = begin("wheel", instance, options, progress)
        setting = Setting(run, layout)
    with abort_all_on_error(comm):
        if comm.rank == 0:
            run.open(hub.NAME)
        meet(comm)
        if not comm.bcast(run.ledger.gap_reached or run.deadline.passed):
            _spin(setting, comm)
        result = run.ledger.result() if comm.rank == 0 else None
        work = comm.gather(run.ledger.work)
        if result and work:
            result = result.model_copy(update={"work": tuple(work)})
        shared: Result = comm.bcast(result)
    return shared


def _spin(setting: Setting, comm: Any) -> None:
    if comm.size == 1:
        with contextlib.suppress(TimeoutError):
            take_turns(_describe(setting, Post(setting.run)), comm)
        return
    post = RankPost(setting.run, comm)
    needed = comm.rank < setting.layout.ranks
    working = comm.Split(0 if needed else MPI.UNDEFINED)
    if needed:
        hub_description, *spokes = _describe(setting, post)
        for part in (hub_description, *spokes):
            role = "hub" if part is hub_description else "spoke"
            part |= {f"{role}_class": part["spcomm_class"], f"{role}_kwargs": part["spcomm_kwargs"]}
        WheelSpinner(hub_description, spokes).spin(working)
    post.close()


def _describe(setting: Setting, post: Post) -> list[dict[str, Any]]:
    """The cylinders in mpi-sppy's terms, with the hub first."""
    layout = setting.layout
    cylinders = [(hub.HedgingHub, Subproblems, layout.hub_ranks)]
    cylinders += [(SPOKES[s], SPOKES[s].opt_class, layout.ranks_of(s)) for s in layout.spokes]
    return [
        {
            "spcomm_class": communicator,
            "spcomm_kwargs": {"post": post},
            "opt_class": opt_class,
            "opt_kwargs": {"setting": setting, "all_scenario_names": setting.tree.names},
            "rank_ratio": ranks,
        }
        for communicator, opt_class, ranks in cylinders
    ]

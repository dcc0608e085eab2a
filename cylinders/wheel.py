"""The `wheel` method: a progressive-hedging hub with its spokes, on mpi-sppy's `WheelSpinner`."""

import contextlib
from functools import partial
from typing import Any

from mpi4py import MPI
from mpisppy.spin_the_wheel import WheelSpinner

from cylinders import hub
from cylinders.adapters.one_process import take_turns
from cylinders.adapters.quiet import silencing_mpisppy
from cylinders.decompositions.base import Decomposition
from cylinders.decompositions.on_plans import OnPlans
from cylinders.decompositions.on_shares import OnShares
from cylinders.layout import (
    bundle_counts,
    check_models_fit,
    hedges_on_shares,
    lay_out,
    lshaped_stands_by,
)
from cylinders.mpi.communicators import own_world
from cylinders.mpi.job import abort_all_on_error, check_launch, sharing_bad_input
from cylinders.mpi.messages import Messenger, messenger_for
from cylinders.mpi.ranks import RankCrew
from cylinders.spokes.l_shaped import LShapedSpoke
from cylinders.spokes.lagrangian import LagrangianSpoke
from cylinders.spokes.rolling_horizon import RollingSpoke
from cylinders.subproblems import Subproblems
from tfm_sppy.formulation.pricing import is_large
from tfm_sppy.methods.lshaped import method as lshaped
from tfm_sppy.methods.lshaped.search import best_plan, rough_cost
from tfm_sppy.methods.run import Run, begin
from tfm_sppy.methods.sampling.sample_first import sample_first
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.result import Result
from tfm_sppy.runtime.ledger import Progress
from tfm_sppy.runtime.options import Options

SPOKES: dict[str, Any] = {
    spoke.name: spoke for spoke in (LagrangianSpoke, RollingSpoke, LShapedSpoke)
}
_HEAD_START = 10.0
"""Seconds. A wheel that needs longer is held up by HiGHS's search, or by a duality gap."""


def solve(instance: Instance, options: Options, progress: Progress | None = None) -> Result:
    """Every rank calls this and gets the result. Only rank 0 hears of progress."""
    check_launch(MPI.COMM_WORLD)
    with own_world() as comm, silencing_mpisppy():
        return _solve(comm, instance, options, progress)


def _solve(comm: Any, instance: Instance, options: Options, progress: Progress | None) -> Result:
    lay_out(comm.size, options, instance.is_network)  # Bad options are refused before any work.
    threads = options.thread_count if comm.size == 1 else options.threads or 1
    with sharing_bad_input(comm):
        scaling = None if instance.is_network else rough_cost
        run = begin("wheel", instance, options, progress, scaling, threads)
        check_models_fit(run.program, options.bundles)
    with abort_all_on_error(comm):
        crew = RankCrew(comm, threads)
        crew.lead(partial(run.open, hub.NAME))
        # Even while no wheel spins, all ranks must hear of a signal to any of them.
        unspun = is_large(run.program) or lshaped_stands_by(run.program, options, comm.size)
        with messenger_for(run, comm) if unspun else contextlib.nullcontext():
            sample_first(run, crew, partial(_prove, comm, crew), best_plan)
        result = run.ledger.result() if comm.rank == 0 else None
        work = comm.gather(run.ledger.work)
        if result and work:
            result = result.model_copy(update={"work": tuple(work)})
        shared: Result = comm.bcast(result)
    return shared


def decompose(run: Run, ranks: int) -> Decomposition:
    program, options = run.program, run.options
    on_shares = hedges_on_shares(program, options.bundles)
    layout = lay_out(ranks, options, program.is_network, on_shares)
    counts = bundle_counts(program, layout, options.bundles)
    return (OnShares if on_shares else OnPlans)(run, counts, layout)


def _prove(comm: Any, crew: RankCrew, run: Run) -> None:
    if lshaped_stands_by(run.program, run.options, comm.size):
        _hedge(comm, crew, run.within(min(_HEAD_START, run.deadline.remaining / 3)))
        crew.lead(partial(_relieve_hub, run))
    else:
        _hedge(comm, crew, run)


def _relieve_hub(run: Run) -> None:
    if not run.ledger.finished:
        for found in lshaped.search(run):
            run.ledger.record(lshaped.NAME, found)
            if run.ledger.finished:
                return


def _hedge(comm: Any, crew: RankCrew, run: Run) -> None:
    if crew.lead(lambda: run.ledger.gap_reached or run.deadline.passed):
        return
    decomposition = decompose(run, comm.size)
    with messenger_for(run, comm) as messenger:
        if comm.size == 1:
            with contextlib.suppress(TimeoutError):
                take_turns(_describe(decomposition, messenger), comm)
        else:
            _spin(decomposition, messenger, comm)


def _spin(decomposition: Decomposition, messenger: Messenger, comm: Any) -> None:
    needed = comm.rank < decomposition.layout.ranks
    working = comm.Split(0 if needed else MPI.UNDEFINED)
    if needed:
        hub_description, *spokes = _describe(decomposition, messenger)
        for part in (hub_description, *spokes):
            role = "hub" if part is hub_description else "spoke"
            part |= {f"{role}_class": part["spcomm_class"], f"{role}_kwargs": part["spcomm_kwargs"]}
        WheelSpinner(hub_description, spokes).spin(working)


def _describe(decomposition: Decomposition, messenger: Messenger) -> list[dict[str, Any]]:
    """The cylinders in mpi-sppy's terms, with the hub first."""
    layout = decomposition.layout
    cylinders = [(hub.HedgingHub, Subproblems, layout.hub_ranks)]
    cylinders += [(SPOKES[s], SPOKES[s].opt_class, layout.ranks_of(s)) for s in layout.spokes]
    return [
        {
            "spcomm_class": communicator,
            "spcomm_kwargs": {"messenger": messenger},
            "opt_class": opt_class,
            "opt_kwargs": {
                "decomposition": decomposition,
                "all_scenario_names": decomposition.tree.names,
            },
            "rank_ratio": ranks,
        }
        for communicator, opt_class, ranks in cylinders
    ]

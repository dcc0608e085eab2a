"""Spins the wheel: on mpi-sppy's `WheelSpinner` under MPI, and by taking turns in one process."""

import contextlib
import math
from typing import Any

from mpi4py import MPI
from mpisppy.spin_the_wheel import WheelSpinner

from cylinders.adapters.mpisppy_internals import take_turns
from cylinders.adapters.quiet import silencing_mpisppy
from cylinders.layout import bundle_counts, lay_out, relaxes_bundles
from cylinders.mpi.job import RankPool
from cylinders.mpi.messages import Messenger, messenger_for
from cylinders.wheel.decompositions import Decomposition, IntegerDecomposition, RelaxedDecomposition
from cylinders.wheel.extensions import ExtendedSubproblems
from cylinders.wheel.hub import HedgingHub
from cylinders.wheel.spokes import LagrangianSpoke, LShapedSpoke, RollingSpoke
from cylinders.wheel.subproblems import Subproblems
from tfm_sppy.methods.run import Run

SPOKES: dict[str, Any] = {
    spoke.name: spoke for spoke in (LagrangianSpoke, RollingSpoke, LShapedSpoke)
}
_BRIEF_PATIENCE = 8


def spin(comm: Any, run: Run, briefly: bool = False) -> None:
    """Run the hub and its spokes until the gap closes or the hub stops. Every rank calls this.

    Args:
        comm: The ranks.
        run: The run, whose ledger gets the bounds. Its deadline stays open for what follows.
        briefly: Whether to stop soon after the gap has stopped narrowing, since HiGHS follows.
    """
    if RankPool(comm, threads=1).on_leader(lambda: run.tracker.gap_reached or run.deadline.passed):
        return
    decomposition = decompose(run.within(math.inf), comm.size)
    if briefly:
        decomposition.patience, decomposition.last_dives = _BRIEF_PATIENCE, 1
    with messenger_for(decomposition.run, comm) as messenger, silencing_mpisppy():
        if comm.size == 1:
            with contextlib.suppress(TimeoutError):
                take_turns(_describe(decomposition, messenger), comm)
        else:
            _spin_on_ranks(decomposition, messenger, comm)


def decompose(run: Run, ranks: int) -> Decomposition:
    program, options = run.program, run.options
    # A lone bundle at each leaf would leave plain progressive hedging nothing to do.
    bundles = options.bundles or (2 * len(program.leaves) if options.runs_textbook_ph else None)
    relaxed = relaxes_bundles(program, bundles)
    layout = lay_out(ranks, options, program.is_network, relaxed)
    counts = bundle_counts(program, layout, bundles)
    return (RelaxedDecomposition if relaxed else IntegerDecomposition)(run, counts, layout)


def _spin_on_ranks(decomposition: Decomposition, messenger: Messenger, comm: Any) -> None:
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
    hub_class = ExtendedSubproblems if decomposition.run.options.extensions else Subproblems
    cylinders = [(HedgingHub, hub_class, layout.hub_ranks)]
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

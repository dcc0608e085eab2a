"""Builds the wheel and spins it, on mpi-sppy's `WheelSpinner` or by turns in one process."""

import contextlib
import math
from dataclasses import replace
from typing import Any

from mpi4py import MPI
from mpisppy.spin_the_wheel import WheelSpinner

from cylinders.adapters.mpisppy_internals import take_turns
from cylinders.adapters.quiet import silencing_mpisppy
from cylinders.layout import bundle_counts, lay_out, relaxes_bundles
from cylinders.mpi.job import RankPool
from cylinders.mpi.messages import Messenger, messenger_for
from cylinders.wheel.extensions import ExtendedSubproblems
from cylinders.wheel.hub import HedgingHub
from cylinders.wheel.integer_bundles import IntegerDecomposition
from cylinders.wheel.relaxed_bundles import RelaxedDecomposition
from cylinders.wheel.spokes import SPOKES
from cylinders.wheel.subproblems import Decomposition, Subproblems
from tfm_sppy.methods.run import Run


def spin(comm: Any, run: Run, briefly: bool = False) -> None:
    """Run the hub and its spokes until the gap closes or the hub stops. Every rank calls this.

    Args:
        comm: The communicator of all the ranks.
        run: The run, whose tracker gets the bounds. Its deadline stays open for what follows.
        briefly: Whether to stop soon after the gap has stopped narrowing, since HiGHS follows.
    """
    if RankPool(comm, threads=1).on_leader(lambda: run.tracker.gap_reached or run.deadline.passed):
        return
    decomposition = decompose(run.within(math.inf), comm.size)
    if briefly:
        rules = decomposition.stopping_rules
        decomposition.stopping_rules = replace(rules, patience=8, final_dives=1)
    with messenger_for(decomposition.run, comm) as messenger, silencing_mpisppy():
        if comm.size == 1:
            # The scenario creator raises this if time runs out while the models are being built.
            with contextlib.suppress(TimeoutError):
                take_turns(_cylinder_dicts(decomposition, messenger), comm)
        else:
            _spin_on_ranks(decomposition, messenger, comm)


def decompose(run: Run, ranks: int) -> Decomposition:
    """Choose the kind and the number of bundles for a run on this many ranks."""
    program, options = run.program, run.options
    # A single bundle at each leaf would leave textbook progressive hedging nothing to do.
    bundles = options.bundles or (2 * len(program.leaves) if options.runs_textbook_ph else None)
    relaxed = relaxes_bundles(program, bundles)
    layout = lay_out(ranks, options, program.is_network, relaxed)
    counts = bundle_counts(program, layout, bundles)
    return (RelaxedDecomposition if relaxed else IntegerDecomposition)(run, counts, layout)


def _spin_on_ranks(decomposition: Decomposition, messenger: Messenger, comm: Any) -> None:
    """Spin the wheel on the ranks that the layout uses. Any others stay idle."""
    is_used = comm.rank < decomposition.layout.ranks
    used_ranks = comm.Split(0 if is_used else MPI.UNDEFINED)
    if is_used:
        hub, *spokes = _cylinder_dicts(decomposition, messenger)
        for cylinder in (hub, *spokes):
            role = "hub" if cylinder is hub else "spoke"
            cylinder[f"{role}_class"] = cylinder["spcomm_class"]
            cylinder[f"{role}_kwargs"] = cylinder["spcomm_kwargs"]
        WheelSpinner(hub, spokes).spin(used_ranks)


def _cylinder_dicts(decomposition: Decomposition, messenger: Messenger) -> list[dict[str, Any]]:
    """Describe the cylinders as mpi-sppy's hub and spoke dictionaries do, with the hub first."""
    layout = decomposition.layout
    hub_opt_class = ExtendedSubproblems if decomposition.run.options.extensions else Subproblems
    cylinders: list[tuple[type, type, int]] = [(HedgingHub, hub_opt_class, layout.hub_ranks)]
    for name in layout.spokes:
        cylinders.append((SPOKES[name], SPOKES[name].opt_class, layout.ranks_of(name)))
    return [
        {
            "spcomm_class": spcomm_class,
            "spcomm_kwargs": {"messenger": messenger},
            "opt_class": opt_class,
            "opt_kwargs": {
                "decomposition": decomposition,
                "all_scenario_names": decomposition.tree.names,
            },
            "rank_ratio": ranks,
        }
        for spcomm_class, opt_class, ranks in cylinders
    ]

"""The default method, `wheel`: a table that picks the quickest algorithm for each instance."""

import math
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

from mpi4py import MPI

from cylinders.layout import check_models_fit, lay_out
from cylinders.mpi.communicators import own_world
from cylinders.mpi.job import abort_all_on_error, check_launch, sharing_bad_input
from cylinders.mpi.messages import messenger_for
from cylinders.mpi.ranks import RankCrew
from tfm_sppy.formulation.program import Program
from tfm_sppy.methods import grouped_form
from tfm_sppy.methods.lshaped import method as lshaped
from tfm_sppy.methods.lshaped.search import best_plan, rough_cost
from tfm_sppy.methods.run import Run, begin
from tfm_sppy.methods.sampling.sample_first import sample_first
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.result import Result
from tfm_sppy.runtime.ledger import Progress
from tfm_sppy.runtime.options import Options

NAME = "wheel"

SMALL_NETWORK = 300_000
"""With at most this many entries in its extensive form, HiGHS can close a network's gap."""
SMALL_SECTOR = 4_000_000
"""With more entries than this, a sector's extensive form is too slow and too large."""
FEW_SCENARIOS = 100
"""With more than this at a leaf, cuts are quicker than the extensive form, if costs are convex."""


class Algorithm(NamedTuple):
    """A row of the table.

    Attributes:
        name: What the result calls the row.
        applies: Says whether the row suits a program and its options.
        first_source: The name under which the first plan is reported.
        prove: Finds plans and proved bounds. Every rank calls it, with the communicator.
    """

    name: str
    applies: Callable[[Program, Options], bool]
    first_source: str
    prove: Callable[[Any, Run], None]


def _asks_for_cylinders(_: Program, options: Options) -> bool:
    return options.asks_for_cylinders


def _is_small_network(program: Program, _: Options) -> bool:
    return program.is_network and grouped_form.fits(program, SMALL_NETWORK)


def _suits_extensive_form(program: Program, _: Options) -> bool:
    few = all(leaf.weather.scenario_count <= FEW_SCENARIOS for leaf in program.leaves)
    cuts_are_slower = few or program.is_linked or grouped_form.has_linear_costs(program)
    return cuts_are_slower and grouped_form.fits(program, SMALL_SECTOR)


def _wheel(comm: Any, run: Run, patience: int | None = None) -> None:
    from cylinders.wheel.spin import spin

    spin(comm, run, patience)


def _wheel_then_extensive_form(comm: Any, run: Run) -> None:
    _wheel(comm, run, patience=2)
    _on_rank_0(grouped_form.close_gap, comm, run)


def _on_rank_0(method: Callable[[Run], None], comm: Any, run: Run) -> None:
    """Run a method that uses one process. The other ranks sleep, and pass on any signal."""
    with messenger_for(run.within(math.inf), comm):
        RankCrew(comm, threads=1).lead(lambda: None if run.ledger.finished else method(run))


ALGORITHMS = (
    Algorithm("chosen_cylinders", _asks_for_cylinders, "ph", _wheel),
    Algorithm("wheel_then_extensive_form", _is_small_network, "ph", _wheel_then_extensive_form),
    Algorithm("wheel", lambda program, _: program.is_network, "ph", _wheel),
    Algorithm(
        "extensive_form",
        _suits_extensive_form,
        grouped_form.NAME,
        partial(_on_rank_0, grouped_form.solve_sector),
    ),
    Algorithm("lshaped", lambda *_: True, lshaped.NAME, partial(_on_rank_0, lshaped.prove)),
)
"""The first row that applies is run. Whichever it is, a large forecast is sampled first."""


def solve(instance: Instance, options: Options, progress: Progress | None = None) -> Result:
    """Run the default method. Every rank calls this and gets the result; rank 0 hears progress."""
    check_launch(MPI.COMM_WORLD)
    with own_world() as comm:
        with sharing_bad_input(comm):
            run = _begin(comm, instance, options, progress)
        with abort_all_on_error(comm):
            return _solve(comm, run)


def _begin(comm: Any, instance: Instance, options: Options, progress: Progress | None) -> Run:
    lay_out(comm.size, options, instance.is_network)  # Bad options are refused before any work.
    spins = instance.is_network or options.asks_for_cylinders
    if spins:
        # Pyomo and mpi-sppy take longer to load than most sectors take to solve.
        import_module("cylinders.wheel.spin")
    works_alone = comm.size == 1 or (comm.rank == 0 and not spins)
    threads = options.thread_count if works_alone else options.threads or 1
    scaling = None if instance.is_network else rough_cost
    run = begin(NAME, instance, options, progress, scaling, threads)
    check_models_fit(run.program, options.bundles)
    return run


def _solve(comm: Any, run: Run) -> Result:
    crew = RankCrew(comm, run.pricer.threads if comm.size == 1 else run.options.threads or 1)
    algorithm = next(row for row in ALGORITHMS if row.applies(run.program, run.options))
    run.ledger.algorithm = algorithm.name
    crew.lead(partial(run.open, algorithm.first_source))
    sample_first(
        run, crew, partial(algorithm.prove, comm), best_plan, partial(messenger_for, comm=comm)
    )
    result = run.ledger.result() if comm.rank == 0 else None
    work = comm.gather(run.ledger.work)
    if result and work:
        result = result.model_copy(update={"work": tuple(work)})
    shared: Result = comm.bcast(result)
    return shared

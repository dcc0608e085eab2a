"""The default method, `wheel`: a table that picks the quickest algorithm for each instance."""

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

from mpi4py import MPI

from cylinders.layout import check_models_fit, lay_out
from cylinders.mpi.job import (
    RankPool,
    abort_all_on_error,
    check_launch,
    duplicated_world,
    meet,
    sharing_bad_input,
)
from cylinders.mpi.messages import messenger_for
from tfm_sppy.formulation.program import Program
from tfm_sppy.methods import grouped_form
from tfm_sppy.methods.lshaped import method as lshaped
from tfm_sppy.methods.lshaped.method import best_plan, rough_cost
from tfm_sppy.methods.run import Run, begin
from tfm_sppy.methods.sampling.sample_first import sample_first
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.result import Result
from tfm_sppy.runtime.bounds import Progress
from tfm_sppy.runtime.options import Options

NAME = "wheel"

_log = logging.getLogger("tfm_sppy.solve")

# A size is the number of entries in the matrix of the grouped extensive form.
SMALL_NETWORK = 100_000
"""Up to this size, HiGHS closes a network's gap sooner than more dives would."""
SMALL_SECTOR = 150_000
"""Up to this size, a sector's relaxation is solved sooner as one matrix than by cuts."""
LARGEST_SECTOR = 4_000_000
"""Past this size, the matrix is too slow even where cuts stall."""
FEW_SCENARIOS = 256
"""With more than this at a leaf, even cuts that stall are quicker than the matrix."""


class Algorithm(NamedTuple):
    """A row of the table.

    Attributes:
        name: What the result calls the row.
        why: When the row applies, in words.
        applies: Says whether the row suits a program and its options.
        prove: Finds plans and proved bounds. Every rank calls it, with the communicator.
        first_source: The name under which the first plan is reported.
    """

    name: str
    why: str
    applies: Callable[[Program, Options], bool]
    prove: Callable[[Any, Run], None]
    first_source: str


def _asks_for_cylinders(program: Program, options: Options) -> bool:
    return options.asks_for_cylinders(program.is_network)


def _is_small_network(program: Program, _: Options) -> bool:
    return program.is_network and grouped_form.fits(program, SMALL_NETWORK)


def _cuts_stall(program: Program, _: Options) -> bool:
    """Linear costs make very many plans tie, and tight limits call for HiGHS's cutting planes."""
    hard = grouped_form.has_linear_costs(program) or program.is_linked
    return hard and _has_few(program) and grouped_form.fits(program, LARGEST_SECTOR)


def _is_small_sector(program: Program, _: Options) -> bool:
    return _has_few(program) and grouped_form.fits(program, SMALL_SECTOR)


def _has_few(program: Program) -> bool:
    return all(leaf.weather.scenario_count <= FEW_SCENARIOS for leaf in program.leaves)


def _wheel(comm: Any, run: Run, briefly: bool = False) -> None:
    from cylinders.wheel.spin import spin

    spin(comm, run, briefly)


def _wheel_then_extensive_form(comm: Any, run: Run) -> None:
    _wheel(comm, run, briefly=True)
    _on_rank_0(grouped_form.close_gap, comm, run)


def _extensive_form(comm: Any, run: Run) -> None:
    _on_rank_0(grouped_form.solve_sector, comm, run)


def _relaxation_then_lshaped(comm: Any, run: Run) -> None:
    _on_rank_0(grouped_form.relax_and_dive, comm, run)
    _lshaped(comm, replace(run, start=run.tracker.proved.above.decisions))


def _lshaped(comm: Any, run: Run) -> None:
    _on_rank_0(lshaped.prove, comm, run)


def _on_rank_0(method: Callable[[Run], object], comm: Any, run: Run) -> None:
    """Run a method that uses one process. The other ranks sleep, and pass on any signal."""
    with messenger_for(run.within(math.inf), comm):
        if comm.rank == 0 and not run.tracker.finished:
            method(run)
        meet(comm)


ALGORITHMS = (
    Algorithm(
        "chosen_cylinders", "an option of the wheel was given", _asks_for_cylinders, _wheel, "ph"
    ),
    Algorithm(
        "wheel_then_extensive_form",
        "this is a small network",
        _is_small_network,
        _wheel_then_extensive_form,
        "ph",
    ),
    Algorithm(
        "wheel", "this is a large network", lambda program, _: program.is_network, _wheel, "ph"
    ),
    Algorithm(
        "extensive_form",
        "this sector has few scenarios, and linear costs or linking rows",
        _cuts_stall,
        _extensive_form,
        "extensive",
    ),
    Algorithm(
        "relaxation_then_lshaped",
        "this is a small sector",
        _is_small_sector,
        _relaxation_then_lshaped,
        "extensive",
    ),
    Algorithm(
        "lshaped", "this sector is too large for one matrix", lambda *_: True, _lshaped, "lshaped"
    ),
)
"""The first row that applies is run. Whichever it is, a large forecast is sampled first."""


def solve(instance: Instance, options: Options, progress: Progress | None = None) -> Result:
    """Run the default method. Every rank calls this and gets the result; rank 0 hears progress."""
    check_launch(MPI.COMM_WORLD)
    with duplicated_world() as comm:
        with sharing_bad_input(comm):
            run = _begin(comm, instance, options, progress)
        with abort_all_on_error(comm):
            return _solve(comm, run)


def _begin(comm: Any, instance: Instance, options: Options, progress: Progress | None) -> Run:
    lay_out(comm.size, options, instance.is_network)  # Bad options are refused before any work.
    spins = instance.is_network or options.asks_for_cylinders(instance.is_network)
    if spins:
        # Pyomo and mpi-sppy take longer to load than most sectors take to solve.
        import_module("cylinders.wheel.spin")
        import_module("cylinders.wheel.extensions").extension_classes(options)
    works_alone = comm.size == 1 or (comm.rank == 0 and not spins)
    threads = options.thread_count if works_alone else options.threads or 1
    scaling = None if instance.is_network else rough_cost
    run = begin(NAME, instance, options, progress, scaling, threads)
    check_models_fit(run.program, options.bundles)
    return run


def _solve(comm: Any, run: Run) -> Result:
    workers = RankPool(comm, run.evaluator.threads if comm.size == 1 else run.options.threads or 1)
    algorithm = next(row for row in ALGORITHMS if row.applies(run.program, run.options))
    run.tracker.algorithm = algorithm.name
    if comm.rank == 0:
        _log.info("The algorithm is %s, because %s.", algorithm.name, algorithm.why)
    workers.on_leader(partial(run.open, algorithm.first_source))
    sample_first(
        run, workers, partial(algorithm.prove, comm), best_plan, partial(messenger_for, comm=comm)
    )
    result = run.tracker.result() if comm.rank == 0 else None
    work = comm.gather(run.tracker.work)
    if result and work:
        result = result.model_copy(update={"work": tuple(work)})
    shared: Result = comm.bcast(result)
    return shared

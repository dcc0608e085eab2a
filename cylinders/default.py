"""The default method, `wheel`, which picks the quickest algorithm for each instance from a table.

Every rank of an MPI job calls `solve`. It sets up the run, takes the first row of `ALGORITHMS` that
applies, and runs that row's algorithm. A sector's large forecast is sampled first, whichever row it
is.
"""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

from mpi4py import MPI

from cylinders.layout import check_models_fit, lay_out
from cylinders.mpi.job import (
    RankPool,
    abort_all_on_error,
    barrier,
    check_launch,
    duplicated_world,
    sharing_bad_input,
)
from cylinders.mpi.messages import messenger_for
from tfm_sppy.formulation.program import Program
from tfm_sppy.methods import grouped_form
from tfm_sppy.methods.lshaped import method as lshaped
from tfm_sppy.methods.run import Run, begin
from tfm_sppy.methods.sampling.sample_first import sample_first
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.result import Result
from tfm_sppy.runtime.bounds import Progress
from tfm_sppy.runtime.options import Options

NAME = "wheel"

_log = logging.getLogger("tfm_sppy.solve")


@dataclass(frozen=True)
class Thresholds:
    """The sizes at which one algorithm becomes quicker than another.

    A size is the number of entries in the matrix of the grouped extensive form. Raising any of
    these values sends more instances to HiGHS, whose time grows faster than the decompositions'.

    Attributes:
        small_network: Up to this size, HiGHS closes a network's gap sooner than more dives would.
        small_sector: Up to this size, a sector's linear relaxation is solved sooner as one matrix
            than by the L-shaped method.
        largest_sector: Past this size, the matrix is too slow even for a sector on which the
            L-shaped method stalls.
        few_scenarios: With more scenarios than this at a leaf, the L-shaped method is quicker than
            the matrix, even where it stalls.
    """

    small_network: int = 100_000
    small_sector: int = 150_000
    largest_sector: int = 4_000_000
    few_scenarios: int = 256


THRESHOLDS = Thresholds()


class Algorithm(NamedTuple):
    """A row of the table of algorithms.

    Attributes:
        name: What the result calls the row.
        why: The condition under which the row applies, in words for the log.
        applies: Says whether the row suits a program and its options.
        prove: Finds plans and proved bounds. Every rank calls it, with the communicator.
        first_source: The name under which the run's first plan is reported.
    """

    name: str
    why: str
    applies: Callable[[Program, Options], bool]
    prove: Callable[[Any, Run], None]
    first_source: str


def solve(instance: Instance, options: Options, progress: Progress | None = None) -> Result:
    """Run the default method. Every rank calls this and gets the result; rank 0 hears progress."""
    check_launch(MPI.COMM_WORLD)
    with duplicated_world() as comm:
        with sharing_bad_input(comm):
            run = _set_up(comm, instance, options, progress)
        with abort_all_on_error(comm):
            _run_algorithm(comm, run)
            return _shared_result(comm, run)


def _set_up(comm: Any, instance: Instance, options: Options, progress: Progress | None) -> Run:
    """Refuse bad options before any work is done, and then state the program."""
    lay_out(comm.size, options, instance.is_network)
    spins_wheel = instance.is_network or options.asks_for_cylinders(instance.is_network)
    if spins_wheel:
        # Pyomo and mpi-sppy take longer to load than most sectors take to solve.
        import_module("cylinders.wheel.spin")
        import_module("cylinders.wheel.extensions").extension_classes(options)
    works_alone = comm.size == 1 or (comm.rank == 0 and not spins_wheel)
    threads = options.thread_count if works_alone else options.threads or 1
    rough_cost = None if instance.is_network else lshaped.rough_cost
    run = begin(NAME, instance, options, progress, rough_cost, threads)
    check_models_fit(run.program, options.bundles)
    return run


def _run_algorithm(comm: Any, run: Run) -> None:
    """Run the first algorithm that applies. Its bounds go to the tracker of rank 0."""
    algorithm = next(row for row in ALGORITHMS if row.applies(run.program, run.options))
    run.tracker.algorithm = algorithm.name
    if comm.rank == 0:
        _log.info("The algorithm is %s, because %s.", algorithm.name, algorithm.why)
    workers = RankPool(comm, run.evaluator.threads if comm.size == 1 else run.options.threads or 1)
    workers.on_leader(partial(run.record_first_plan, algorithm.first_source))
    prove = partial(algorithm.prove, comm)
    sample_first(run, workers, prove, lshaped.best_plan, partial(messenger_for, comm=comm))


def _shared_result(comm: Any, run: Run) -> Result:
    """Give every rank the result of rank 0, with a count of each rank's work."""
    result = run.tracker.result() if comm.rank == 0 else None
    work = comm.gather(run.tracker.work)
    if result and work:
        result = result.model_copy(update={"work": tuple(work)})
    shared: Result = comm.bcast(result)
    return shared


def _is_small_network(program: Program, _: Options) -> bool:
    return program.is_network and grouped_form.fits(program, THRESHOLDS.small_network)


def _stalls_lshaped(program: Program, _: Options) -> bool:
    """Return whether this is a sector on which HiGHS does better than optimality cuts.

    Linear costs make very many plans tie, and tight limits call for HiGHS's own cutting planes.
    """
    stalls = grouped_form.has_linear_costs(program) or program.is_linked
    return stalls and _fits_one_matrix(program, THRESHOLDS.largest_sector)


def _fits_one_matrix(program: Program, size: int) -> bool:
    max_scenarios = max(leaf.weather.scenario_count for leaf in program.leaves)
    return max_scenarios <= THRESHOLDS.few_scenarios and grouped_form.fits(program, size)


def _wheel(comm: Any, run: Run, briefly: bool = False) -> None:
    from cylinders.wheel.spin import spin

    spin(comm, run, briefly)


def _wheel_then_extensive_form(comm: Any, run: Run) -> None:
    _wheel(comm, run, briefly=True)
    _on_rank_0(grouped_form.close_gap, comm, run)


def _relaxation_then_lshaped(comm: Any, run: Run) -> None:
    _on_rank_0(grouped_form.relax_and_dive, comm, run)
    _on_rank_0(lshaped.prove, comm, replace(run, start=run.tracker.proved.above.decisions))


def _on_rank_0(method: Callable[[Run], object], comm: Any, run: Run) -> None:
    """Run a method that uses one process. The other ranks sleep, and pass on any signal."""
    with messenger_for(run.within(math.inf), comm):
        if comm.rank == 0 and not run.tracker.finished:
            method(run)
        barrier(comm)


ALGORITHMS = (
    Algorithm(
        name="chosen_cylinders",
        why="an option of the wheel was given",
        applies=lambda program, options: options.asks_for_cylinders(program.is_network),
        prove=_wheel,
        first_source="ph",
    ),
    Algorithm(
        name="wheel_then_extensive_form",
        why="this is a small network",
        applies=_is_small_network,
        prove=_wheel_then_extensive_form,
        first_source="ph",
    ),
    Algorithm(
        name="wheel",
        why="this is a large network",
        applies=lambda program, _: program.is_network,
        prove=_wheel,
        first_source="ph",
    ),
    Algorithm(
        name="extensive_form",
        why="this sector has few scenarios, and linear costs or linking rows",
        applies=_stalls_lshaped,
        prove=partial(_on_rank_0, grouped_form.solve_sector),
        first_source="extensive",
    ),
    Algorithm(
        name="relaxation_then_lshaped",
        why="this is a small sector",
        applies=lambda program, _: _fits_one_matrix(program, THRESHOLDS.small_sector),
        prove=_relaxation_then_lshaped,
        first_source="extensive",
    ),
    Algorithm(
        name="lshaped",
        why="this sector is too large for one matrix",
        applies=lambda *_: True,
        prove=partial(_on_rank_0, lshaped.prove),
        first_source="lshaped",
    ),
)
"""The default runs the first row that applies."""

"""The steps that all methods share: setting up a run, and recording its plans.

A method calls `begin`, which states the program and starts the clock, and then
`Run.record_first_plan`. It gives its bounds to `Run.tracker`, which makes the result.
"""

import time
from dataclasses import dataclass, replace

from tfm_sppy.errors import InputError
from tfm_sppy.formulation.plan_cost import PlanEvaluator, is_large
from tfm_sppy.formulation.program import Program, program_of
from tfm_sppy.formulation.repair import first_feasible_plan
from tfm_sppy.formulation.scale import RoughCost, cost_unit, with_cost_scale
from tfm_sppy.formulation.user_constraints import translate_constraints
from tfm_sppy.problem.holds import expected_cost, member_costs
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.links import require_links_kept
from tfm_sppy.problem.plan import Decisions, as_decisions
from tfm_sppy.recourse.network.expectation import ROUGHEST
from tfm_sppy.recourse.network.sweeps import load_network_kernels
from tfm_sppy.recourse.sector.expectation import load_sector_kernels
from tfm_sppy.runtime.bounds import Bounds, BoundTracker, Progress
from tfm_sppy.runtime.deadline import Deadline
from tfm_sppy.runtime.options import Options

_GRACE_SECONDS = 2.0
"""The evaluations of the first plan and of the last may each pass the time limit by this much."""


@dataclass(frozen=True)
class Run:
    """One solve in progress.

    Attributes:
        options: The user's options.
        program: The stochastic program.
        deadline: The clock, which says when to stop.
        evaluator: Bounds the cost of a plan for that program, within that deadline.
        tracker: Keeps the best bounds, and makes the result.
        first_plan: The schedule or the plan of `--start-from`, changed if need be to obey the
            linking rows.
        earlier_bound: In a network, the plan of `--start-from` with the cost of its recorded holds
            and diversions, if those still fit. Otherwise it is empty.
        start: A good plan, near which a proof should begin.
    """

    options: Options
    program: Program
    deadline: Deadline
    evaluator: PlanEvaluator
    tracker: BoundTracker
    first_plan: Decisions
    earlier_bound: Bounds
    start: Decisions | None = None

    def record_first_plan(self, source: str) -> None:
        """Record the first plan, so that however the run ends there is one to report."""
        # The schedule is soon beaten, so rough bounds on its cost will do. An earlier result may
        # stand, so it deserves close ones, unless its recorded holds give them already.
        may_stand = self.options.start_from and self.evaluator.enumerable
        needs_close_bounds = may_stand and not self.earlier_bound.recourse
        accuracy = self.options.gap / 2 if needs_close_bounds else ROUGHEST
        evaluator = self.evaluator_with_grace()
        cost = evaluator.evaluate(evaluator.tender(self.first_plan), accuracy)
        self.tracker.record(source, evaluator.upper_bound(self.first_plan, cost))
        self.tracker.record(source, self.earlier_bound)
        if cost.upper == 0:  # No cost is negative, so the plan is optimal.
            self.tracker.record(source, Bounds(lower=0.0))

    def record_plan(self, source: str, plan: Decisions, gap: float) -> None:
        """Evaluate and record a finished plan, even if the time limit has just passed."""
        cutoff = self.tracker.proved.upper
        self.tracker.record(source, evaluate_plan(self.evaluator_with_grace(), plan, gap, cutoff))

    def within(self, seconds: float) -> "Run":
        """Return the same run with a deadline that is at most this far away."""
        deadline = self.deadline.within(seconds)
        evaluator = PlanEvaluator(self.program, deadline, self.evaluator.threads)
        return replace(self, deadline=deadline, evaluator=evaluator)

    def evaluator_with_grace(self) -> PlanEvaluator:
        """Return an evaluator that has a little time even if the deadline has passed."""
        grace = Deadline(self.deadline.remaining, grace=_GRACE_SECONDS)
        return PlanEvaluator(self.program, grace, self.evaluator.threads)


def begin(
    method: str,
    instance: Instance,
    options: Options,
    progress: Progress | None,
    rough_cost: RoughCost | None,
    threads: int | None = None,
    every_choice: bool = False,
) -> Run:
    """Set up a run. Its clock counts the stating of the program, but not the loading of kernels.

    Args:
        method: The method's name, for the result.
        instance: The flights and the forecast.
        options: The user's options.
        progress: Called with the result so far whenever a bound improves.
        rough_cost: A rough solver with which to scale the costs, for a method that uses HiGHS.
        threads: The number of threads for evaluating plans, in place of that in the options.
        every_choice: Whether to keep the dominated choices, as the thesis's model does.

    Returns:
        The run, with a first plan that obeys every linking row but has not been recorded yet.

    Raises:
        InputError: The program is too large, the plan of `--start-from` does not fit the instance,
            or the user's constraints are wrong or cannot be obeyed.
        SolverError: No plan that obeys the linking rows was found in time.
    """
    constraints = translate_constraints(options.constraints, instance)
    started = time.perf_counter()
    program = program_of(instance, options.stages == 2, every_choice, constraints)
    building_seconds = time.perf_counter() - started
    _load_kernels_for(program)
    deadline = Deadline(options.time_limit)
    deadline.backdate(building_seconds)

    schedule = program.as_scheduled()
    earlier_plan = _earlier_plan(instance, options)
    first_plan = earlier_plan or schedule
    if program.broken_row(first_plan):
        components = constraints.components if constraints else ()
        first_plan = first_feasible_plan(program, first_plan, components, deadline)
    if rough_cost:
        feasible_plan = first_plan if program.broken_row(schedule) else schedule
        program = with_cost_scale(program, deadline, rough_cost, feasible_plan)

    evaluator = PlanEvaluator(program, deadline, threads or options.thread_count)
    needs_proof = options.proved or evaluator.enumerable
    unit = cost_unit(program)
    tracker = BoundTracker(method, instance, options, deadline, progress, unit, needs_proof)
    unchanged = first_plan is earlier_plan
    earlier_bound = _earlier_bound(instance, options, first_plan) if unchanged else Bounds()
    return Run(options, program, deadline, evaluator, tracker, first_plan, earlier_bound)


def require_sector(method: str, instance: Instance) -> None:
    """Raise `InputError` for a network, on behalf of a method that takes only a single sector."""
    if instance.is_network:
        raise InputError(
            f"--method {method} takes only a single sector, and this is a network; "
            "use the default, --method wheel"
        )


def require_unlinked(method: str, program: Program) -> None:
    """Raise `InputError` for any linking row, on behalf of a method that cannot obey one."""
    if names := program.first_stage.rows.names:
        raise InputError(
            f"--method {method} cannot obey {names[0]}, which links flights; "
            "use the default, --method wheel"
        )


def evaluate_plan(
    evaluator: PlanEvaluator, decisions: Decisions, gap: float, cutoff: float
) -> Bounds:
    """Turn a heuristic's plan into an upper bound.

    Args:
        evaluator: Bounds the plan's cost.
        decisions: The plan, which may break a linking row.
        gap: The run's relative gap. The bounds on the plan's cost may use up half of it.
        cutoff: The incumbent's cost. The evaluation may stop once the plan cannot beat it.

    Returns:
        The plan with its cost. The bounds are empty if the plan breaks a row, or if its cost had to
        be exact and the evaluation stopped before that.
    """
    if evaluator.program.broken_row(decisions):
        return Bounds()
    cost = evaluator.evaluate(evaluator.tender(decisions), gap / 2, cutoff)
    return evaluator.upper_bound(decisions, cost) if evaluator.is_reportable(cost) else Bounds()


def _load_kernels_for(program: Program) -> None:
    """Compile the kernels that the run may need, or read them from the cache."""
    if not program.is_network:
        load_sector_kernels()
    if program.is_network or program.is_linked or is_large(program):
        load_network_kernels()


def _earlier_plan(instance: Instance, options: Options) -> Decisions | None:
    """Return the plan of `--start-from`, if any, after checking it against the instance."""
    if options.start_from is None:
        return None
    plans = options.start_from.plans
    try:
        decisions = as_decisions(instance, plans)
        require_links_kept(instance, decisions)
    except InputError as error:
        raise InputError(f"--start-from: {error}") from None
    if options.stages != 2:
        return decisions
    if plans[0].branch:
        raise InputError("--start-from: that plan uses the forecast's updates, unlike --stages 2")
    return {(): next(iter(decisions.values()))}


def _earlier_bound(instance: Instance, options: Options, plan: Decisions) -> Bounds:
    """Return the cost of a network's `--start-from` plan with its recorded holds, if they fit."""
    earlier = options.start_from
    if not (instance.is_network and earlier and earlier.recourse is not None):
        return Bounds()
    members = member_costs(instance, as_decisions(instance, earlier.plans), earlier.recourse)
    if members is None:
        return Bounds()
    recourse = tuple(m.recourse for m in members if m.recourse.holds or m.recourse.diverted)
    return Bounds(upper=expected_cost(members), decisions=plan, recourse=recourse)

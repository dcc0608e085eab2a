"""How every method begins: the program, a clock, a ledger, and a first plan."""

import time
from dataclasses import dataclass, replace

from tfm_sppy.errors import InputError
from tfm_sppy.formulation.plan_cost import PlanEvaluator, is_large
from tfm_sppy.formulation.program import Program, program_of
from tfm_sppy.formulation.repair import first_feasible_plan
from tfm_sppy.formulation.scale import RoughCost, cost_unit, with_cost_scale
from tfm_sppy.formulation.user_constraints import translated
from tfm_sppy.problem.holds import expected_cost, member_costs
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.links import require_links_kept
from tfm_sppy.problem.plan import Decisions, as_decisions
from tfm_sppy.recourse.network.sweeps import load_price_kernel
from tfm_sppy.recourse.sector.expectation import load_kernels
from tfm_sppy.runtime.bounds import Bounds, BoundTracker, Progress
from tfm_sppy.runtime.deadline import Deadline
from tfm_sppy.runtime.options import Options

_GRACE_SECONDS = 2.0
"""Pricing the first and the last plan may each pass the time limit by this."""


@dataclass(frozen=True)
class Run:
    """One solve in progress."""

    options: Options
    program: Program
    deadline: Deadline
    evaluator: PlanEvaluator
    tracker: BoundTracker
    first_plan: Decisions
    earlier: Bounds
    """In a network, what `--start-from` shows its plan to cost, if that still fits."""
    start: Decisions | None = None
    """A good plan, near which a proof should begin."""

    def open(self, source: str) -> None:
        """Record the first plan, so that however the run ends there is one to report."""
        # The schedule is soon beaten, so it is not worth a fine walk. An earlier result is.
        worth_walking = (
            self.options.start_from and self.evaluator.enumerable and not self.earlier.recourse
        )
        accuracy = self.options.gap / 2 if worth_walking else 1.0
        evaluator = self.with_grace()
        price = evaluator.evaluate(evaluator.tender(self.first_plan), accuracy)
        self.tracker.record(source, evaluator.upper_bound(self.first_plan, price))
        self.tracker.record(source, self.earlier)
        if price.upper == 0:
            self.tracker.record(source, Bounds(lower=0.0))

    def close(self, source: str, plan: Decisions, gap: float) -> None:
        """Record a method's last plan, even if the time limit has just passed."""
        cutoff = self.tracker.proved.upper
        self.tracker.record(source, evaluate_plan(self.with_grace(), plan, gap, cutoff))

    def within(self, seconds: float) -> "Run":
        """The same run, for work that must end after this long."""
        deadline = self.deadline.within(seconds)
        evaluator = PlanEvaluator(self.program, deadline, self.evaluator.threads)
        return replace(self, deadline=deadline, evaluator=evaluator)

    def with_grace(self) -> PlanEvaluator:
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
    """Set up a run. Its clock leaves out the loading of the kernels.

    `rough_cost` is for a method that shows its costs to HiGHS. The first plan obeys every row.
    """
    constraints = translated(options.constraints, instance)
    started = time.perf_counter()
    program = program_of(instance, options.stages == 2, every_choice, constraints)
    building = time.perf_counter() - started
    if not program.is_network:
        load_kernels()
    if program.is_network or program.is_linked or is_large(program):
        load_price_kernel()
    deadline = Deadline(options.time_limit)
    deadline.backdate(building)
    schedule, earlier_plan = program.as_scheduled(), _earlier_plan(instance, options)
    first_plan = earlier_plan or schedule
    if program.broken_row(first_plan):
        components = constraints.components if constraints else ()
        first_plan = first_feasible_plan(program, first_plan, components, deadline)
    if rough_cost:
        legal = first_plan if program.broken_row(schedule) else schedule
        program = with_cost_scale(program, deadline, rough_cost, legal)
    evaluator = PlanEvaluator(program, deadline, threads or options.thread_count)
    needs_proof = options.proved or evaluator.enumerable
    checks = cost_unit(program), needs_proof, program.broken_row
    tracker = BoundTracker(method, instance, options, deadline, progress, *checks)
    return Run(
        options,
        program,
        deadline,
        evaluator,
        tracker,
        first_plan,
        _shown(instance, options, first_plan) if first_plan is earlier_plan else Bounds(),
    )


def require_sector(method: str, instance: Instance) -> None:
    if instance.is_network:
        raise InputError(
            f"--method {method} takes only a single sector, and this is a network; "
            "use the default, --method wheel"
        )


def require_unlinked(method: str, program: Program) -> None:
    """Refuse a program with linking rows, for a method that plans each flight on its own."""
    if names := program.first_stage.rows.names:
        raise InputError(
            f"--method {method} cannot obey {names[0]}, which links flights; "
            "use the default, --method wheel"
        )


def evaluate_plan(
    evaluator: PlanEvaluator, decisions: Decisions, gap: float, cutoff: float
) -> Bounds:
    """Return a plan with its cost, or no news if it breaks a row or its cost is not proved."""
    if evaluator.program.broken_row(decisions):
        return Bounds()
    price = evaluator.evaluate(evaluator.tender(decisions), gap / 2, cutoff)
    return evaluator.upper_bound(decisions, price) if evaluator.is_reportable(price) else Bounds()


def _shown(instance: Instance, options: Options, plan: Decisions) -> Bounds:
    earlier = options.start_from
    if not (instance.is_network and earlier and earlier.recourse is not None):
        return Bounds()
    members = member_costs(instance, as_decisions(instance, earlier.plans), earlier.recourse)
    if members is None:
        return Bounds()
    recourse = tuple(m.recourse for m in members if m.recourse.holds or m.recourse.diverted)
    return Bounds(upper=expected_cost(members), decisions=plan, recourse=recourse)


def _earlier_plan(instance: Instance, options: Options) -> Decisions | None:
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

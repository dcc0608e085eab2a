"""The last check that no result, and so no checkpoint, has a plan that breaks a linking row.

Our own methods discard such a plan where they make it. Another package's method may know nothing of
rotations, limits or a user's constraints, so `solve` wraps every method in this check. Rotations
and limits are checked by their plain rules in `problem/links.py`, and not through the rows.
"""

from tfm_sppy.errors import InputError
from tfm_sppy.formulation.user_constraints import UserConstraints, translate_constraints
from tfm_sppy.methods.registry import Method
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.links import broken_links
from tfm_sppy.problem.plan import Decisions, as_decisions
from tfm_sppy.problem.result import Result
from tfm_sppy.runtime.bounds import Progress
from tfm_sppy.runtime.options import Options


def with_rows_checked(name: str, method: Method) -> Method:
    """Wrap a method so that its plans are checked, and its results name the user's constraints.

    Args:
        name: The method's name, for a message.
        method: The method.

    Returns:
        A method that holds back each result so far whose plan breaks a row, and that raises
        `InputError` if the last result's plan does.
    """

    def solve(instance: Instance, options: Options, progress: Progress | None) -> Result:
        constraints = translate_constraints(options.constraints, instance)
        if not (instance.rotations or instance.limits or constraints):
            return method(instance, options, progress)
        named_constraints = {"constraints": constraints.names or None} if constraints else {}
        last_checked: Result | None = None
        last_broken: str | None = None

        def row_broken_by(result: Result) -> str | None:
            nonlocal last_checked, last_broken
            # Most results so far bring only a better lower bound, with the same plan as before.
            if last_checked is None or result.plans is not last_checked.plans:
                decisions = as_decisions(instance, result.plans)
                last_checked, last_broken = result, broken_row(instance, constraints, decisions)
            return last_broken

        def report(result: Result) -> None:
            if progress and not row_broken_by(result):
                progress(result.model_copy(update=named_constraints))

        result = method(instance, options, progress and report)
        if row := row_broken_by(result):
            other = "--method ef" if name == "wheel" else "the default, --method wheel"
            raise InputError(f"--method {name} made a plan that breaks {row}; use {other}")
        return result.model_copy(update=named_constraints)

    return solve


def broken_row(
    instance: Instance, constraints: UserConstraints | None, decisions: Decisions
) -> str | None:
    """Name a rotation, a limit or a constraint that a plan breaks, if there is one."""
    if broken := broken_links(instance, decisions):
        return broken[0]
    return constraints.broken_by(decisions) if constraints else None

"""Whatever a method does, no plan that breaks a linking row leaves it.

Another package's method may know nothing of rotations, limits or a user's constraints.
"""

from tfm_sppy.errors import InputError
from tfm_sppy.formulation.user_constraints import UserConstraints, translated
from tfm_sppy.methods.registry import Method
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.links import broken_links
from tfm_sppy.problem.plan import Decisions, as_decisions
from tfm_sppy.problem.result import Result
from tfm_sppy.runtime.bounds import Progress
from tfm_sppy.runtime.options import Options


def broken_row(
    instance: Instance, constraints: UserConstraints | None, decisions: Decisions
) -> str | None:
    """Name a rotation, a limit or a constraint that a plan breaks, if there is one."""
    if broken := broken_links(instance, decisions):
        return broken[0]
    return constraints.broken_by(decisions) if constraints else None


def with_rows_checked(name: str, method: Method) -> Method:
    """Return the same method, but with its plans checked and the constraints named in its results.

    A result so far is held back if its plan breaks a row. Such a last result raises `InputError`.
    """

    def solve(instance: Instance, options: Options, progress: Progress | None) -> Result:
        constraints = translated(options.constraints, instance)
        if not (instance.rotations or instance.limits or constraints):
            return method(instance, options, progress)
        names = {"constraints": constraints.names or None} if constraints else {}
        checked: Result | None = None
        broken: str | None = None

        def obeys(result: Result) -> bool:
            nonlocal checked, broken
            # Most results so far bring only a better lower bound.
            if checked is None or result.plans is not checked.plans:
                decisions = as_decisions(instance, result.plans)
                checked, broken = result, broken_row(instance, constraints, decisions)
            return broken is None

        def report(result: Result) -> None:
            if progress and obeys(result):
                progress(result.model_copy(update=names))

        result = method(instance, options, progress and report)
        if not obeys(result):
            other = "--method ef" if name == "wheel" else "the default, --method wheel"
            raise InputError(f"--method {name} made a plan that breaks {broken}; use {other}")
        return result.model_copy(update=names)

    return solve

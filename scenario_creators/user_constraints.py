"""Run a user's function on a Pyomo block, and read the constraints that it adds as linear rows."""

import logging
import math
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, get_args

import pyomo.environ as pyo
from pyomo.core.expr.relational_expr import RelationalExpression
from pyomo.repn import generate_standard_repn

from tfm_sppy.errors import InputError
from tfm_sppy.formulation.user_constraints import Quantity, UserRow
from tfm_sppy.problem.instance import Instance

_EXPRESSIONS = [quantity for quantity in get_args(Quantity) if quantity != "departs"]
_ALLOWED_COMPONENTS = (
    pyo.Constraint,
    pyo.Expression,
    pyo.Param,
    pyo.Set,
    pyo.RangeSet,
    pyo.SetOf,
    pyo.Block,
)


def translate(
    function: Callable[[Any, Instance], Any], instance: Instance
) -> tuple[list[str], list[UserRow]]:
    """Call `function(plan, instance)`, and return the constraints that it puts on the plan.

    Every branch's plan has the same block, so one call serves them all.

    Args:
        function: The user's function, which adds constraints to the Pyomo block `plan`.
        instance: The instance that is being solved.

    Returns:
        The names of the block's active constraint components, and their rows.

    Raises:
        InputError: The function fails, or adds something other than linear constraints.
    """
    plan, quantities = _new_plan(instance)
    try:
        with _pyomo_silenced():
            returned = function(plan, instance)
    except Exception as error:
        raise InputError(f"constraints: {_users_line(error)}{_in_brief(error)}") from error
    _check_components(plan, returned)
    names: list[str] = []
    rows: list[UserRow] = []
    for component in plan.component_objects(pyo.Constraint, active=True):
        names.append(component.name)
        for constraint in component.values():
            if constraint.active:
                rows += _rows(constraint, component.name, quantities)
    return names, rows


def _users_line(error: Exception) -> str:
    """Return the last line in the user's file that led to an error that `translate` caught."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    in_file = [frame for frame in frames if frame.filename == frames[0].filename]
    return f"{in_file[-1].filename}: line {in_file[-1].lineno}: " if in_file else ""


def _in_brief(error: Exception) -> str:
    """Return the error's kind and its first paragraph."""
    text = str(error.args[0] if isinstance(error, KeyError) and error.args else error)
    first_paragraph = " ".join(text.strip().partition("\n\n")[0].split())
    return f"{type(error).__name__}: {first_paragraph[:400]}"


def _new_plan(instance: Instance) -> tuple[Any, Any]:
    """Return the user's block, and the variables that its expressions stand for."""
    position = {flight.id: i for i, flight in enumerate(instance.flights)}
    # A variable's index is a quantity, a flight's position and a period. The variables are on a
    # separate model, so any variable on the block must be the user's.
    hidden = pyo.ConcreteModel()
    hidden.quantities = pyo.Var(pyo.Any, dense=False)
    plan = pyo.ConcreteModel("plan")
    ids = pyo.Set(initialize=list(position))
    for quantity in _EXPRESSIONS:
        variables = {name: hidden.quantities[quantity, i, 0] for name, i in position.items()}
        plan.add_component(quantity, pyo.Expression(ids, initialize=variables))
    # Any period may be asked for, and the expression is made only then.
    plan.departs = pyo.Expression(
        ids,
        pyo.Integers,
        rule=lambda _, name, period: hidden.quantities["departs", position[name], int(period)],
    )
    return plan, hidden.quantities


def _check_components(plan: Any, returned: Any) -> None:
    """Refuse anything on the block, or returned by the function, that would not be obeyed."""
    for component in plan.component_objects():
        if component.ctype is pyo.Var:
            raise InputError(
                f"constraints: {component.name!r} is a new variable; "
                "only the plan's own expressions may be constrained"
            )
        if component.ctype not in _ALLOWED_COMPONENTS and component.active:
            raise InputError(
                f"constraints: {component.name!r} is of the kind {component.ctype.__name__}; "
                "only linear constraints may be added"
            )
    # Pyomo would keep either of these without a word, and the plan would not obey it.
    for block in plan.block_data_objects(active=True):
        for name, value in vars(block).items():
            if isinstance(value, RelationalExpression):
                raise InputError(
                    f"constraints: {name!r} is a bare comparison; write pyo.Constraint(expr=...)"
                )
    unattached = isinstance(returned, pyo.Constraint) and returned.parent_block() is None
    if unattached or isinstance(returned, RelationalExpression):
        raise InputError(
            "constraints: the function returns its constraint, but should add it to the block, "
            "as in plan.mine = pyo.Constraint(expr=...)"
        )


def _rows(constraint: Any, component: str, quantities: Any) -> Iterator[UserRow]:
    """Yield a row for each of the constraint's finite sides."""
    name = constraint.name
    try:
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        linear = generate_standard_repn(body, quadratic=False)
    except (ArithmeticError, TypeError, ValueError) as error:
        raise InputError(f"constraints: {name!r}: {_in_brief(error)}") from error
    if not linear.is_linear():
        raise InputError(f"constraints: {name!r} is not linear")
    if any(variable.parent_component() is not quantities for variable in linear.linear_vars):
        raise InputError(f"constraints: {name!r} has a variable that is not the plan's")
    sides = [(sign, bound) for sign, bound in ((1, upper), (-1, lower)) if bound is not None]
    numbers = (linear.constant, *linear.linear_coefs, *(bound for _, bound in sides))
    if not all(map(math.isfinite, numbers)):
        raise InputError(f"constraints: {name!r} has a number that is not finite")
    for sign, bound in sides:
        pairs = zip(linear.linear_vars, linear.linear_coefs, strict=True)
        terms: list[Any] = [(*variable.index(), sign * float(value)) for variable, value in pairs]
        yield UserRow(component, name, terms, sign * float(bound - linear.constant))


@contextmanager
def _pyomo_silenced() -> Iterator[None]:
    """Keep Pyomo from logging the errors that it raises, so that the user reads each only once."""
    log = logging.getLogger("pyomo.core")

    def is_no_error(record: logging.LogRecord) -> bool:
        return record.levelno < logging.ERROR

    log.addFilter(is_no_error)
    try:
        yield
    finally:
        log.removeFilter(is_no_error)

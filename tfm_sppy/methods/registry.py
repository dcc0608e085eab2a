"""Methods by name. Any installed package can add one under the entry-point group below."""

from collections.abc import Callable
from importlib.metadata import entry_points
from typing import Any

from pydantic import ValidationError

from tfm_sppy.errors import InputError
from tfm_sppy.methods.options import Options
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.result import Result

ENTRY_POINT_GROUP = "tfm_sppy.methods"

Method = Callable[[Instance, Options, Callable[[Result], None] | None], Result]


def solve(
    instance: Instance,
    method: str = "wheel",
    *,
    progress: Callable[[Result], None] | None = None,
    **options: Any,
) -> Result:
    """Find a plan and bound its distance from the best. See `Options` for the keywords.

    `progress` is called with the result so far each time that a bound improves.
    """
    checked = check_options(options)
    return find_method(method)(instance, checked, progress)


def find_method(name: str) -> Method:
    methods = entry_points(group=ENTRY_POINT_GROUP)
    if name not in methods.names:
        raise InputError(
            f"unknown method {name!r}; the methods are {', '.join(sorted(methods.names))}"
        )
    method: Method = methods[name].load()
    return method


def check_options(options: dict[str, Any]) -> Options:
    try:
        return Options(**options)
    except ValidationError as error:
        fault = error.errors()[0]
        flag = "--" + str(fault["loc"][0]).replace("_", "-")
        if fault["type"] == "extra_forbidden":
            raise InputError(f"{fault['loc'][0]} is not an option of solve") from None
        wanted = fault["msg"].removeprefix("Input ").removeprefix("Value error, ")
        raise InputError(f"{flag}: {wanted}, but is {fault['input']!r}") from None

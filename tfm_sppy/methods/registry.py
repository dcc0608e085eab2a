"""The lookup of methods by name. Any installed package can add one through an entry point."""

from collections.abc import Callable
from importlib.metadata import entry_points

from tfm_sppy.errors import InputError
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.result import Result
from tfm_sppy.runtime.launch import LOADING, Job
from tfm_sppy.runtime.options import Options

ENTRY_POINT_GROUP = "tfm_sppy.methods"
"""Each entry point in this group is a `Method`."""

JOB_GROUP = "tfm_sppy.jobs"
"""A method that runs on every rank of an MPI job also names its `Job` class in this group."""

Method = Callable[[Instance, Options, Callable[[Result], None] | None], Result]
"""A method is given an instance, the options, and perhaps a callback for its results so far."""


def find_method(name: str) -> Method:
    """Load the method with this name.

    Returns:
        The function that runs the method.

    Raises:
        InputError: No installed package has such a method.
    """
    methods = entry_points(group=ENTRY_POINT_GROUP)
    if name not in methods.names:
        raise InputError(
            f"unknown method {name!r}; the methods are {', '.join(sorted(methods.names))}"
        )
    with LOADING:
        method: Method = methods[name].load()
    return method


def find_job(method: str) -> Job | None:
    """Return the MPI job that a method's ranks form, or None if it runs in one process."""
    jobs = entry_points(group=JOB_GROUP)
    return jobs[method].load()() if method in jobs.names else None

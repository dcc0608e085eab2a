"""Methods by name. Any installed package can add one under the entry-point group below."""

from collections.abc import Callable
from importlib.metadata import entry_points

from tfm_sppy.errors import InputError
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.result import Result
from tfm_sppy.runtime.launch import LOADING, Job
from tfm_sppy.runtime.options import Options

ENTRY_POINT_GROUP = "tfm_sppy.methods"
JOB_GROUP = "tfm_sppy.jobs"
"""Names the methods that run on every rank of an MPI job."""

Method = Callable[[Instance, Options, Callable[[Result], None] | None], Result]


def find_method(name: str) -> Method:
    methods = entry_points(group=ENTRY_POINT_GROUP)
    if name not in methods.names:
        raise InputError(
            f"unknown method {name!r}; the methods are {', '.join(sorted(methods.names))}"
        )
    with LOADING:
        method: Method = methods[name].load()
    return method


def find_job(method: str) -> Job | None:
    """The MPI job that a method's ranks form, or None if it runs in one process."""
    jobs = entry_points(group=JOB_GROUP)
    return jobs[method].load()() if method in jobs.names else None

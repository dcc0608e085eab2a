"""Fixtures that any test may use."""

import pytest

import tfm_sppy
from tests.jobs import Job
from tfm_sppy.recourse.sector.expectation import load_sector_kernels


@pytest.fixture(scope="session", autouse=True)
def compiled_kernels():
    """Load the kernels first, or whichever test came first would see the compile announced."""
    load_sector_kernels()


@pytest.fixture
def start(tmp_path):
    """Yield a function that starts jobs, and end any that a failing test leaves running."""
    jobs = []

    def start_job(*arguments, **keywords):
        jobs.append(Job(tmp_path / f"job{len(jobs)}", *arguments, **keywords))
        return jobs[-1]

    yield start_job
    for job in jobs:
        job.kill()


@pytest.fixture(scope="session")
def hard(tmp_path_factory):
    """Return the path of an instance that keeps the exact methods busy for minutes."""
    path = tmp_path_factory.mktemp("instances") / "hard.json"
    instance = tfm_sppy.generate(flights=600, periods=160, seed=1, longest_hold=1)
    tfm_sppy.write_instance(instance, path)
    return path

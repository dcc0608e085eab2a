"""Check that a method's scenarios fit in memory, and pause the garbage collector."""

import contextlib
import gc
import os
import resource
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path

from tfm_sppy.errors import InputError


def check_scenarios_fit(scenarios: int, asked_for: str, bytes_each: float, most: int) -> None:
    """Refuse to list a forecast's scenarios if they would not fit in memory.

    Args:
        scenarios: The number of scenarios.
        asked_for: The option that needs them listed, which the message names.
        bytes_each: The estimated memory for one scenario.
        most: The most scenarios to allow, however much memory there is.

    Raises:
        InputError: There are too many scenarios.
    """
    usable = usable_bytes()
    if scenarios > most:
        cause = f"the limit is {most:,}"
    elif (needed := scenarios * bytes_each) > usable:
        cause = f"they need about {needed / 1e9:,.1f} GB, and {usable / 1e9:,.1f} GB is usable"
    else:
        return
    # The count may be too large for a float.
    count = f"{scenarios:,}" if scenarios < 10**9 else f"{Decimal(scenarios):.1e}"
    raise InputError(
        f"{asked_for} would not fit in memory with {count} scenarios: {cause}; "
        "use --method lshaped, or the wheel with its default bundles"
    )


def usable_bytes() -> int:
    """Return two thirds of the smallest memory limit: the machine's, container's or process's."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    with contextlib.suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    if (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        limits.append(cap)
    return min(limits) * 2 // 3


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """Pause the garbage collector, which slows large imports and the making of many objects."""
    was_running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_running:
            gc.enable()

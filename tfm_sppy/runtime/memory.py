"""Memory: how much there is, whether a method's scenarios fit, and when not to sweep it."""

import contextlib
import gc
import os
import resource
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path

from tfm_sppy.errors import InputError


def check_scenarios_fit(scenarios: int, asked_for: str, bytes_each: float, most: int) -> None:
    """`asked_for` is the option that the message blames."""
    allowed = usable_bytes()
    if scenarios > most:
        cause = f"the limit is {most:,}"
    elif scenarios * bytes_each > allowed:
        needed = scenarios * bytes_each
        cause = f"they need about {needed / 1e9:,.1f} GB, and {allowed / 1e9:,.1f} GB is usable"
    else:
        return
    count = f"{scenarios:,}" if scenarios < 10**9 else f"{Decimal(scenarios):.1e}"
    raise InputError(
        f"{asked_for} would not fit in memory with {count} scenarios: {cause}; "
        "use --method lshaped, or the wheel with its default bundles"
    )


def usable_bytes() -> int:
    """Two thirds of the least of the machine's, the container's and this process's memory."""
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

"""The kernels' work in this process, counted so that it does not depend on the machine.

A unit is a node of the sector's walk, a period of a scenario, or a step of a passage
priced in one scenario.
"""

import threading

_lock = threading.Lock()
_done = 0


def add_work(units: int) -> None:
    global _done
    with _lock:
        _done += units


def work_done() -> int:
    return _done

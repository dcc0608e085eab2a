"""Run a command as a user would, and take its time and memory from the operating system."""

import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

TFM_SPPY = str(Path(sys.executable).with_name("tfm-sppy"))


class Usage(NamedTuple):
    """What a finished command took and said."""

    seconds: float
    megabytes: float
    """The peak of its largest process."""
    exit_code: int
    output: str


def mpiexec(ranks: int) -> list[str]:
    return [str(Path(sys.executable).with_name("mpiexec")), "-n", str(ranks)] if ranks > 1 else []


def measure(command: Sequence[str], cap: float, environment: dict[str, str] | None = None) -> Usage:
    """Run in a scratch folder, and end the command after `cap` seconds."""
    # A process inherits its parent's peak memory, so a small one has to start the command.
    starter = [sys.executable, "-I", __file__, str(cap), *command]
    with tempfile.TemporaryDirectory() as folder:
        variables = os.environ | {"PYTHONUNBUFFERED": "1"} | (environment or {})
        return Usage(*json.loads(subprocess.check_output(starter, cwd=folder, env=variables)))


def _run(command: Sequence[str], cap: float) -> Usage:
    with tempfile.TemporaryFile("w+") as output:
        started = time.perf_counter()
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output)
        timer = threading.Timer(cap, process.terminate)
        timer.start()
        _, status, resources = os.wait4(process.pid, 0)
        timer.cancel()
        seconds = time.perf_counter() - started
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        return Usage(seconds, resources.ru_maxrss / 1024, process.returncode, output.read())


if __name__ == "__main__":
    print(json.dumps(_run(sys.argv[2:], float(sys.argv[1]))))

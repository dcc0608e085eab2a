"""Start `tfm-sppy solve` as real processes, with a fault if asked, and watch what becomes of it."""

import contextlib
import os
import re
import signal
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import pytest

import tfm_sppy
from tests.support import COMMAND, DATA, MPIEXEC

HANG_SECONDS = 120
"""A step that takes longer than this has hung, even on a busy machine."""

BOTH_SPOKES = ("--spokes", "lagrangian,rolling")
"""These options make the default spin the wheel on a single sector."""

ENDLESS = (
    DATA / "a22.json",
    *("--bundles=9", "--gap=0", "--max-iterations=1000000", "--no-report"),
)
"""This wheel soon has both bounds but never ends, since its relaxation is 5% short."""

_HOLD = """
import signal
from tfm_sppy.cli.solve_run import _Checkpointer
from tfm_sppy.runtime.deadline import INTERRUPT

def take_and_hold(checkpointer, result, take=_Checkpointer.take, held=[]):
    take(checkpointer, result)
    if result.lower_bound is not None and not held:
        held.append(result)
        # As in a solver's own code, no signal handler of Python's can run meanwhile.
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT, signal.SIGTERM])
        INTERRUPT.wait({seconds})

_Checkpointer.take = take_and_hold
"""

_DRIVER = """
import os, time
RANK = int(os.environ.get("PMI_RANK", 0))
{patch}
from tfm_sppy.cli.main import main
main()
"""


class Job:
    """One `tfm-sppy solve`, which starts at once in an empty working folder.

    Args:
        folder: A new folder for the job's output and its working folder.
        instance: The instance file.
        *options: Further arguments of the command.
        ranks: If given, the command runs under mpiexec on this many ranks.
        patch: Python source that each rank runs first, usually to inject a fault.
        env: Environment variables to add.
        out: The command's `--out`, if it is not to be within `folder`.
    """

    def __init__(self, folder, instance, *options, ranks=None, patch=None, env=None, out=None):
        self.instance, self.out, self._folder = instance, out or folder / "out", folder
        self.working_folder = folder.resolve() / "working"
        self.working_folder.mkdir(parents=True)
        command = [COMMAND]
        if patch:
            command = [sys.executable, "-c", _DRIVER.format(patch=textwrap.dedent(patch))]
        if ranks:
            command = [MPIEXEC, "-n", ranks, *command]
        with (folder / "stdout").open("w") as stdout, (folder / "stderr").open("w") as stderr:
            self.process = subprocess.Popen(
                list(map(str, [*command, "solve", instance, "--out", self.out, *options])),
                cwd=self.working_folder,
                env=os.environ | (env or {}),
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
                # After `&` in a script, pytest itself has inherited SIGINT as ignored.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )

    @property
    def stdout(self):
        return (self._folder / "stdout").read_text()

    @property
    def stderr(self):
        return (self._folder / "stderr").read_text()

    def result(self, name="result.json"):
        return tfm_sppy.read_result(self.out / name)

    def checked_result(self, name="result.json"):
        """Return the result, after checking that its plan is allowed and costs what it says."""
        result = self.result(name)
        evaluation = tfm_sppy.evaluate(tfm_sppy.read_instance(self.instance), result)
        assert evaluation.expected_cost == pytest.approx(result.upper_bound, rel=1e-6)
        return result

    def await_checkpoint(self, wanted=lambda result: True):
        def saved():
            assert self.process.poll() is None, f"the run has ended:\n{self.stderr}"
            path = self.out / "checkpoint.json"
            return path.exists() and wanted(self.result(path.name))

        self._await(saved, "no checkpoint")
        return self.result("checkpoint.json")

    def await_file(self, name):
        self._await((self.out / name).exists, f"no {name}")

    def await_stderr(self, text):
        self._await(lambda: text in self.stderr, f"no {text!r}")

    def await_sigterm_guard(self):
        """Wait for a second process that catches SIGTERM."""

        def catches(pid):
            mask = re.search(r"SigCgt:\s*(\w+)", Path(f"/proc/{pid}/status").read_text())[1]
            return int(mask, 16) >> (signal.SIGTERM - 1) & 1

        self._await(lambda: sum(map(catches, self._processes())) > 1, "no SIGTERM guard")

    def signal_rank(self, rank, number):
        mark = f"PMI_RANK={rank}".encode()
        (pid,) = (
            pid
            for pid in self._processes()
            if mark in Path(f"/proc/{pid}/environ").read_bytes().split(b"\0")
            and Path(f"/proc/{pid}/exe").samefile(sys.executable)
        )
        os.kill(pid, number)

    def finish(self):
        """Return the exit code, once every process of the job has gone."""
        self._await(lambda: self.process.poll() is not None, "the run hangs")
        self._await(lambda: not self._processes(), "a process is left behind")
        return self.process.returncode

    def succeed(self):
        assert self.finish() == 0, self.stdout + self.stderr
        return self

    def refusal(self):
        """Return the one line with which bad input was refused."""
        assert self.finish() == 2, self.stdout + self.stderr
        assert not self.stdout
        (message,) = self.stderr.splitlines()
        return message

    def signal_all(self, number):
        for pid in self._processes():
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, number)

    def kill(self):
        self.signal_all(signal.SIGKILL)
        self.process.kill()
        self.process.wait()

    def _await(self, condition, complaint):
        give_up = time.monotonic() + HANG_SECONDS
        while not condition():
            assert time.monotonic() < give_up, f"{complaint}:\n{self.stdout}{self.stderr}"
            time.sleep(0.05)

    def _processes(self):
        """List the job's processes by their working folder, as ranks leave mpiexec's group."""
        found = []
        for process in Path("/proc").glob("[0-9]*"):
            with contextlib.suppress(OSError):
                if (process / "cwd").readlink() == self.working_folder:
                    found.append(int(process.name))
        return found


def held_at_first_bound(seconds=None):
    """Return a patch that holds a method at its first lower bound until a signal or timeout."""
    return _HOLD.format(seconds=seconds)


def has_both_bounds(result):
    return result.lower_bound is not None and "rolling" in sources(result, "upper_bound")


def sources(result, bound):
    """Return the cylinders that reported a `lower_bound` or an `upper_bound`."""
    return {step.source for step in result.history if getattr(step, bound) is not None}

"""`solve` works with stand-ins for Open MPI and Slurm. `.ci/check-open-mpi` runs the real MPI."""

import os
import re
import signal
import subprocess

import pytest

from tests.jobs import HANG_SECONDS
from tests.support import DATA, ROOT
from tfm_sppy.cli.mpiexec import relaunch
from tfm_sppy.runtime import launch

SLURM_SCRIPT = ROOT / "runs" / "wheel.slurm"
TASK_0 = {"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "4"}
PMI = {"PMI_RANK": "0", "PMI_SIZE": "4"}

NEVER_ENDS_BY_ITSELF = """
import highspy
from tfm_sppy.cli import watchdog
highspy.Highs.run = lambda self: time.sleep(600)
watchdog.PARAMS = watchdog.WatchdogParams(grace_seconds=600)
"""
STAND_INS = {
    "tfm-sppy": 'trap "sleep 0.1; echo saved; exit $CODE" TERM\necho "$@"\n'
    "while kill -0 $PPID; do sleep 0.05; done",
    "scontrol": 'echo "$@"',
}


def test_a_result_is_on_disk_before_the_method_stops(start):
    job = start(DATA / "a22.json", "--method", "lshaped", patch=NEVER_ENDS_BY_ITSELF)
    job.await_checkpoint()
    job.process.terminate()
    job.await_file("solved_instance.json")  # The last file that a report needs.
    job.kill()
    assert job.checked_result().status == "interrupted"


def test_a_result_is_on_disk_even_if_python_cannot_run(start):
    job = start(DATA / "a22.json", "--method", "lshaped", patch=NEVER_ENDS_BY_ITSELF)
    job.await_checkpoint()
    job.await_sigterm_guard()
    job.process.send_signal(signal.SIGSTOP)
    job.signal_all(signal.SIGTERM)
    job.await_file("result.json")
    assert job.checked_result().status == "interrupted"


@pytest.mark.parametrize(
    ("variables", "terminal", "place"),
    [
        pytest.param(TASK_0, False, (0, 1), id="shell"),
        pytest.param(TASK_0 | PMI, True, (0, 1), id="shell with pmi2"),
        pytest.param(TASK_0 | {"PMIX_RANK": "0"}, True, (0, 1), id="shell with pmix"),
        pytest.param(TASK_0 | {"PMIX_RANK": "0"}, False, (0, 4), id="script on every task"),
        pytest.param(TASK_0 | {"SLURM_TASK_PID": "self"}, True, (0, 4), id="the task itself"),
        pytest.param(TASK_0 | {"SLURM_PROCID": "2"}, False, (2, 4), id="another task"),
        pytest.param(TASK_0 | PMI | {"MPI_LOCALNRANKS": "4"}, True, (0, 4), id="mpiexec in shell"),
    ],
)
def test_a_shell_from_srun_is_told_from_a_rank(monkeypatch, variables, terminal, place):
    monkeypatch.setattr(launch, "_has_terminal", lambda: terminal, raising=False)
    for name, value in variables.items():
        monkeypatch.setenv(name, value.replace("self", str(os.getpid())))
    assert launch.launched() == place


def test_ranks_start_from_a_shell_that_srun_opened(start):
    flags = ["--ranks", 2, "--spokes", "lshaped", "--no-report"]
    assert len(start(DATA / "small-markov.json", *flags, env=TASK_0).succeed().result().work) == 2


@pytest.mark.parametrize(
    "setting", [{"MPI4PY_LIBMPI": "/nonexistent"}, {"MPI4PY_RC_INITIALIZE": "0"}], ids=str
)
def test_ranks_that_could_not_use_mpi_are_refused_as_one_process_is(start, setting):
    alone = start(DATA / "small-markov.json", env=setting).refusal()
    assert start(DATA / "small-markov.json", "--ranks", 3, env=setting).refusal() == alone


def test_a_method_that_needs_no_mpi_runs_with_ranks_though_the_library_is_missing(start):
    flags = ["--ranks", 2, "--method", "rbs", "--no-report"]
    start(DATA / "small-markov.json", *flags, env={"MPI4PY_LIBMPI": "/nonexistent"}).succeed()


def test_ranks_may_outnumber_open_mpi_s_cores_unless_the_user_says_not(monkeypatch):
    started = {}
    monkeypatch.delattr(os, "execv")
    monkeypatch.setattr(os, "execve", lambda program, line, variables: started.update(variables))
    monkeypatch.setenv("PRTE_MCA_rmaps_default_mapping_policy", "node")
    relaunch(64, "wheel")
    assert started["OMPI_MCA_rmaps_base_oversubscribe"] == "1"
    assert started["PRTE_MCA_rmaps_default_mapping_policy"] == "node"


@pytest.mark.parametrize(
    ("event", "restarts", "code", "requeued"),
    [
        pytest.param("warning", 0, 130, True, id="out of time"),
        pytest.param("warning", 1, 1, True, id="again, with Open MPI's exit code"),
        pytest.param("warning", 3, 130, False, id="too often"),
        pytest.param("warning", 0, 0, False, id="solved just in time"),
        pytest.param("scancel", 0, 130, False, id="cancelled"),
    ],
)
def test_the_slurm_script_requeues_and_resumes(tmp_path, event, restarts, code, requeued):
    for name, text in STAND_INS.items():
        (tmp_path / name).write_text(f"#!/bin/bash\n{text}\n")
        (tmp_path / name).chmod(0o755)
    (tmp_path / "result.json").touch()
    slurm = {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "4", "SLURM_RESTART_COUNT": str(restarts)}
    env = os.environ | slurm | {"PATH": f"{tmp_path}:{os.environ['PATH']}", "CODE": str(code)}
    warning = signal.Signals["SIG" + re.search(r"--signal=B:(\w+)", SLURM_SCRIPT.read_text())[1]]

    line = ["bash", SLURM_SCRIPT, "instance.json", tmp_path]
    with subprocess.Popen(line, env=env, stdout=subprocess.PIPE, text=True) as job:
        command = job.stdout.readline()
        job.send_signal(warning if event == "warning" else signal.SIGTERM)
        try:
            rest = job.communicate(timeout=HANG_SECONDS)[0]
        finally:
            job.kill()  # The stand-in ends with its parent.

    assert ("--start-from" in command) == (restarts > 0)
    assert rest.splitlines() == ["saved", *["requeue 7"] * requeued]
    assert job.returncode == code

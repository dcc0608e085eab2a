"""An interrupted `replay` keeps its finished days, and a later one goes on from them."""

import csv
import signal
import subprocess
import sys

from tests.histories import FOG_HISTORY, FOG_TIMETABLE
from tests.support import run
from tfm_sppy import replay

COLUMNS = (
    "date,flights,as_scheduled,ration_by_schedule,mean_forecast,stochastic,hindsight,collaborative"
)

# It waits for its signal after the first day. A parent may have left SIGINT ignored.
HELD_AFTER_ONE_DAY = """
import signal, time
from tfm_sppy.cli import replay
from tfm_sppy.cli.main import main

def note_and_wait(text, note=replay.note):
    note(text)
    while text.startswith("Finished"):
        time.sleep(0.01)

signal.signal(signal.SIGINT, signal.default_int_handler)
replay.note = note_and_wait
main()
"""


def arguments(dates, out):
    return "replay", FOG_TIMETABLE, "--history", FOG_HISTORY, "--dates", dates, "--out", out


def test_an_interrupt_keeps_what_the_processes_finished_and_ranks_can_go_on(tmp_path):
    flags = *arguments("2025-06-05:2025-06-10", tmp_path), "--processes=2"
    command = [sys.executable, "-c", HELD_AFTER_ONE_DAY, *flags]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as job:
        first = next(text for text in job.stderr if text.startswith("Finished")).split()[1]
        job.send_signal(signal.SIGINT)
        _, stderr = job.communicate(timeout=120)
    assert (job.returncode, "Traceback" in stderr) == (130, False)
    assert "was interrupted" in (tmp_path / "replay.html").read_text()
    assert first in (tmp_path / "replay.csv").read_text()

    again = run(*arguments(first, tmp_path), ranks=2)
    assert again.returncode == 0
    assert again.stderr.count("Kept 1 of 1") == again.stdout.count("Wrote") == 1
    with (tmp_path / "replay.csv").open() as file:
        header, row = csv.reader(file)
    (alone,) = replay(FOG_TIMETABLE, FOG_HISTORY, dates=first).days
    assert header == COLUMNS.split(",")
    assert (row[0], *map(float, row[1:])) == (first, *alone[1:])

"""A small process that makes the checkpoint the result on SIGTERM, even if Python cannot run.

On a large model the garbage collector holds up every thread for longer than some launchers wait
between their signal and their kill. They signal a rank's whole process group, so this hears too.
"""

import subprocess

from tfm_sppy.files.folder import ResultFolder

# `read` returns when our end of the pipe closes, so the process never outlives this one.
_SCRIPT = """trap 'mv -f -- "$1" "$2" && shift 2 && rm -f -- "$@"' TERM; read -r _"""


def start_sigterm_guard(folder: ResultFolder) -> "subprocess.Popen[bytes]":
    """Call this once the checkpoint is this run's own. `communicate` dismisses the process."""
    files = (folder.checkpoint, folder.result, *folder.derived)
    return subprocess.Popen(
        ["/bin/sh", "-c", _SCRIPT, "tfm-sppy", *files],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )

"""What many tests need: the data folders and the installed command."""

import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
SHARED = ROOT.parent / "shared"
COMMAND = str(Path(sys.executable).with_name("tfm-sppy"))
MPIEXEC = str(Path(sys.executable).with_name("mpiexec"))

needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="third-party data is not here")


def command_line(*arguments, ranks=None):
    launcher = [MPIEXEC, "-n", str(ranks)] if ranks else []
    return [*launcher, COMMAND, *map(str, arguments)]


def run(*arguments, ranks=None, **keywords):
    """Run `tfm-sppy` as a user would."""
    line = command_line(*arguments, ranks=ranks)
    return subprocess.run(line, capture_output=True, text=True, timeout=300, **keywords)

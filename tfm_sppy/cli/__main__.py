"""The entry point of the command.

It imports very little, so that its handler for Ctrl-C is in place before anything slow is loaded.
"""

import atexit
import gc

from tfm_sppy.runtime.launch import end_at_ctrl_c


def start() -> None:
    """Prepare the process, and then load and run the command."""
    end_at_ctrl_c()
    # At exit the garbage collector would visit every object of numba and matplotlib, only to free
    # memory that the end of the process frees anyway.
    atexit.register(gc.freeze)
    from tfm_sppy.cli.main import main

    main()


if __name__ == "__main__":
    start()

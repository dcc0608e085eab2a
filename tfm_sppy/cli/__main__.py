"""Where the command starts. It imports little, so that Ctrl-C is seen to before the rest loads."""

import atexit
import gc

from tfm_sppy.runtime.launch import end_at_ctrl_c


def start() -> None:
    end_at_ctrl_c()
    # The last collections would walk all of numba and matplotlib, to free what the exit frees.
    atexit.register(gc.freeze)
    from tfm_sppy.cli.main import main

    main()


if __name__ == "__main__":
    start()

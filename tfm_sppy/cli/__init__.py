"""The `tfm-sppy` command, which parses its arguments, calls the library and prints the answer.

`main` lists the commands, and each command has a module of its own name. Only `solve` does more
than call the library: `solve_run` keeps its best plan safe from signals, crashes and time limits.
"""

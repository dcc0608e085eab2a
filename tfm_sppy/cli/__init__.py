"""The `tfm-sppy` command: parse, call, print."""

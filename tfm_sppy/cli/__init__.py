"""The `tfm-sppy` command: parse, call, print."""

__all__: list[str] = []

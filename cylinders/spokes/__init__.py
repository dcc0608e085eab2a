"""The cylinders beside the hub."""

__all__: list[str] = []

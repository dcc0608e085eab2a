"""The thesis's Lagrangian bound, on every single scenario."""

__all__: list[str] = []

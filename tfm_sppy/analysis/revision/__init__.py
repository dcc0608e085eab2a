"""The instance to solve later in the day."""

__all__: list[str] = []

"""Made-up instances."""

__all__: list[str] = []

"""What may happen: the weather as a chain, its samples and its bundles."""

__all__: list[str] = []

"""What may happen: the weather as a chain, its samples and its bundles."""

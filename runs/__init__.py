"""Examples, benchmarks and experiments. Run them from the repository: they are not installed."""

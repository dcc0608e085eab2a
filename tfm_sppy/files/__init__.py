"""Our own files: instances, results, and the folder that a solve writes."""

__all__: list[str] = []

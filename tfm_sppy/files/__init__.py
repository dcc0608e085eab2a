"""Our own files: instances, results, and the folder that a solve writes."""

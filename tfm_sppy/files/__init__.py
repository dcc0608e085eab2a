"""Read and write tfm-sppy's own files: instances, results, and the folder of a solve."""

"""The cylinders beside the hub."""

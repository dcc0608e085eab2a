"""The parts of the page that only a network has: its bottlenecks and its map."""

"""Our methods beside two peers, and how time and work grow. See docs/benchmarks.md."""

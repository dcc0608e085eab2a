"""The distribution of the capacities: its form as a chain, its bundles, and past weather."""

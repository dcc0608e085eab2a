"""From a scheduled flight to its bounds and costs: the defaults, and the policy file."""

"""Give scheduled flights their bounds and costs, from the defaults and the policy file."""

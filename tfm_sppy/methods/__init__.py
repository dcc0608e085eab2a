"""The ways to a plan and a bound, side by side on one formulation."""

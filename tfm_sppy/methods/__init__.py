"""The methods that find a plan and bound its distance from the optimum.

They all read the one formulation. `registry.py` finds a method by name, and `run.py` holds the
steps with which each begins.
"""

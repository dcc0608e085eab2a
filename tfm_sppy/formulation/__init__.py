"""An instance as a stochastic program, in the form that every method reads.

Start with `first_stage.py`, which states the flights' choices, and `program.py`, which puts them on
the tree of forecast updates. `plan_cost.py` evaluates a plan.
"""

"""The thesis's subgradient method, which bounds the optimum by letting each scenario plan alone.

`method.py` runs the iterations, `relaxation.py` keeps the multipliers, `step_rules.py` says how far
they move, and `assignment.py` solves one scenario.
"""

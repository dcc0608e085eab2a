"""The two ways to split a run into subproblems. `base.py` says what the cylinders ask of either."""

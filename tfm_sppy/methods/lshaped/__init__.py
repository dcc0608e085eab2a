"""The integer L-shaped method for a single sector.

`method.py` runs the search, `cutting.py` makes its cuts, and `master.py` holds the master problem.
"""

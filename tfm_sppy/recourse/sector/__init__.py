"""The exact recourse of a single sector, where each scenario is a minimum-cost flow.

`groups.py` builds the flow's graph, and `flow.py` solves one scenario. `busy_periods.py` takes the
expectation by enumerating busy periods. `expectation.py` is the entry point.
"""

"""The types that state a problem and its solution: flights, forecasts, plans and results.

Start with `instance.py`, which holds the whole problem, and `result.py`, which holds its solution.
The types are immutable, and are checked when they are made. Their fields are the keys of the JSON
files, and `python -m runs.schemas` writes the files' JSON Schemas from them.
"""

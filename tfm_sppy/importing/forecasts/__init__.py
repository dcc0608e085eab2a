"""Turn a table of hourly rates into a forecast of capacity in each period.

Each row of the table gives a rate for a span, which is an interval of clock time. `rows.py` reads
the rows, and `by_period.py` converts them to periods. `source.py` is the entry point for a single
sector, whose forecast may also be a JSON file or an object.
"""

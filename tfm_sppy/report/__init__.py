"""Everything that people read about a plan: text for the terminal, tables, figures and pages.

`summary` makes the text, `tables` writes the CSV files, and `page` writes `report.html` from the
`templates` and the `figures`. They draw on `flight_rows`, `traffic` and `distribution`, which work
out what a plan means for each flight, each period and each scenario.

The names in `__all__` are public. Each is imported on first use, as matplotlib is slow to load.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

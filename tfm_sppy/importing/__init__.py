"""Make instances from the files that users already have: schedules, forecasts, costs and maps.

Start at `prepare.import_schedule`, which calls the rest in order.
"""

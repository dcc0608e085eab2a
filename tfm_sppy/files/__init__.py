"""Reading and writing instances, results, schedules and forecast tables."""

__all__: list[str] = []

"""Other people's files: tables, schedules, forecasts and costs."""

__all__: list[str] = []

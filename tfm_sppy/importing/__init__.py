"""Other people's files: tables, schedules, forecasts and costs."""

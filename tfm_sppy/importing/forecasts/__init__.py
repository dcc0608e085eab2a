"""Forecasts from tables of hourly rates."""

__all__: list[str] = []

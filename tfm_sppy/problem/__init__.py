"""Flights, forecasts, plans and results: typed, checked and immutable."""

__all__: list[str] = []

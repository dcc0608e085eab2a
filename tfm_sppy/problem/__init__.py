"""Flights, forecasts, plans and results: typed, checked and immutable."""

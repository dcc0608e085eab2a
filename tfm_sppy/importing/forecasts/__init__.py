"""Forecasts from tables of hourly rates."""

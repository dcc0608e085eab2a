"""Scheduled flights from US on-time downloads and from plain flights tables."""

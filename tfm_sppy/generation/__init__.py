"""Made-up instances."""

"""The instance to solve later in the day."""

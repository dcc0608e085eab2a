"""What a plan is worth: its cost, its rivals, and what is left of it later in the day."""

__all__: list[str] = []

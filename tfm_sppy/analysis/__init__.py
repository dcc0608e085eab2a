"""What a plan is worth: its cost, its rivals, and what is left of it later in the day."""

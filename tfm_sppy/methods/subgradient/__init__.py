"""The thesis's Lagrangian bound, on every single scenario."""

"""What people read: the summary, the plan table, the figures and the page."""

__all__: list[str] = []

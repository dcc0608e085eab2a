"""What holding and diverting cost. `engine.py` says what a method may ask."""

__all__: list[str] = []

"""What holding and diverting cost. `engine.py` says what a method may ask."""

"""The tables and figures of the thesis's chapters 3 and 4, rebuilt on generated data."""

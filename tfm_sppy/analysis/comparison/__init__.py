"""The stochastic plan beside today's practice and perfect information."""

__all__: list[str] = []

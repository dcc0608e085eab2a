"""The stochastic plan beside today's practice and perfect information."""

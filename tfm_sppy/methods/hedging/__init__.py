"""The parts of progressive hedging that need neither MPI nor Pyomo."""

"""What every method shares: the program, prices, options, the clock and the ledger of bounds."""

__all__: list[str] = []

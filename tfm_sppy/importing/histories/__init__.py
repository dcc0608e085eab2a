"""Read tables of past arrival rates, and make forecast tables from them."""

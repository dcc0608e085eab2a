"""Tables of past arrival rates, and the forecasts that are made from them."""

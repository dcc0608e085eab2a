"""Plans and statistical bounds from samples, for forecasts whose busy spells are long."""

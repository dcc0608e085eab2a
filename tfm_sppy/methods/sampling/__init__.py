"""Plans and statistical bounds from samples, for a sector whose weather is too large to enumerate.

`sample_first.py` solves samples and bounds the optimum. `estimates.py` draws the samples, and
estimates the cost of one plan.
"""

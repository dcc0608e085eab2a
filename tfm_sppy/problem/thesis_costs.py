"""The costs that the thesis publishes, in dollars, for 1, 2, ... periods of 15 minutes."""

# Table 4
NARROW_GROUND = (208, 2013, 4154, 6933, 10352, 14409)
WIDE_GROUND = (463, 4569, 8906, 14276, 20680, 28116)

# Table 5
NARROW_HOLD = (394, 2396, 4846, 7977, 11790, 16284)
WIDE_HOLD = (895, 5304, 10424, 16811, 24466, 33388)

# Section 3.1.3.2
DIVERT_COST = 40_000

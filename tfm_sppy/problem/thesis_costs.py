"""The costs that Chang's thesis publishes for narrow-body and wide-body aircraft.

They are in dollars. A tuple gives the total cost of a delay of 1, 2, ... periods of 15 minutes.
"""

# Table 4 gives the costs of ground delay.
NARROW_GROUND = (208, 2013, 4154, 6933, 10352, 14409)
WIDE_GROUND = (463, 4569, 8906, 14276, 20680, 28116)

# Table 5 gives the costs of holding in the air.
NARROW_HOLD = (394, 2396, 4846, 7977, 11790, 16284)
WIDE_HOLD = (895, 5304, 10424, 16811, 24466, 33388)

# Section 3.1.3.2 gives the cost of a diversion.
DIVERT_COST = 40_000

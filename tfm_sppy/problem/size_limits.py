"""The largest sizes that are accepted. docs/formats.md lists them for users."""

# These bound what an instance holds, and are checked when it is read or made.
MAX_FILE_BYTES = 100_000_000
MAX_FLIGHTS = 20_000  # in a single sector
MAX_NETWORK_FLIGHTS = 100_000
MAX_RESOURCES = 2_000
MAX_CROSSINGS = 512  # on one route
MAX_REROUTES = 16  # of one flight
MAX_PERIODS = 2_000  # in a forecast
MAX_NETWORK_PERIODS = 4_000  # from a network's first crossing to its last
MAX_COST_LIST = 96  # entries in one list of costs
MAX_NESTED_UPDATES = 64
MAX_LEAVES = 256  # of the tree of updates
MAX_MEMBERS = 100_000  # of one ensemble
MAX_ROTATION_FLIGHTS = 100  # in one rotation
MAX_LIMITS = 20_000
MAX_LIMITED_FLIGHTS = 5_000_000  # the flights that each limit covers, summed over the limits

# These bound the size of the model, which a small file can make very large. They are checked before
# the model is built. A national day has about 200,000 choices, 700,000 slots on its trips, 400,000
# cell scenarios and 6,000,000 holding options.
MAX_CHOICES = 3_000_000  # counted at each node of the tree of updates
MAX_CHOICES_IN_PLANS = 30_000_000  # counted at each leaf
MAX_SLOTS_OF_TRIPS = 50_000_000  # on all the trips that a network's flights could make
MAX_CELL_SCENARIOS = 50_000_000  # cells (a resource in a period) times scenarios
MAX_HOLDING_OPTIONS = 500_000_000  # scheduled slots times lengths of hold times scenarios
MAX_ROW_ENTRIES = 20_000_000  # nonzeros in the limits' rows, and in the rotations' rows

# Past these, sums of numbers lose the precision that a proved bound needs.
MAX_COST = 1e15
MAX_WHOLE_NUMBER = 10**9  # a period or a capacity

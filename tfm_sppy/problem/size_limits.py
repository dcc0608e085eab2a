"""The largest problems that are accepted."""

MAX_FLIGHTS = 20_000
MAX_NETWORK_FLIGHTS = 100_000
MAX_RESOURCES = 2_000
MAX_CROSSINGS = 512
MAX_REROUTES = 16
MAX_PERIODS = 2_000
MAX_NETWORK_PERIODS = 4_000
MAX_COST_LIST = 96
MAX_NESTED_UPDATES = 64
MAX_LEAVES = 256
MAX_MEMBERS = 100_000
MAX_ROTATION_FLIGHTS = 100
MAX_LIMITS = 20_000
MAX_LIMITED_FLIGHTS = 5_000_000
MAX_FILE_BYTES = 100_000_000

# These bound the size of the model, which a small file can make very large. A national day has
# about 200,000 choices, 700,000 slots on its trips, 400,000 cells times scenarios, and 6,000,000
# slots of a plan times lengths of hold times scenarios.
MAX_CHOICES = 3_000_000
MAX_CHOICES_IN_PLANS = 30_000_000
MAX_SLOTS_OF_TRIPS = 50_000_000
MAX_CELL_SCENARIOS = 50_000_000
MAX_HOLDING_OPTIONS = 500_000_000
MAX_ROW_ENTRIES = 20_000_000

# Past these, sums of numbers lose the precision that a proved bound needs.
MAX_COST = 1e15
MAX_WHOLE_NUMBER = 10**9

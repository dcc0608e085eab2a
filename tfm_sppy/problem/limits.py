"""The largest problems that are accepted."""

MAX_FLIGHTS = 20_000
MAX_PERIODS = 2_000
MAX_COST_LIST = 96
MAX_NESTED_UPDATES = 8
MAX_LEAVES = 256
MAX_MEMBERS = 100_000
MAX_FILE_BYTES = 100_000_000

# Past these, sums of numbers lose the precision that a proved bound needs.
MAX_COST = 1e15
MAX_WHOLE_NUMBER = 10**9

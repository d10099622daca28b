"""The limits past which input is refused. `docs/logs.md` states them."""

MAX_LINE_BYTES = 8 << 20
MAX_POOL = 10_000  # arms on offer at one event
MAX_FEATURES = 100_000  # features of one context or one arm, and columns of a table
MAX_DEPTH = 32  # levels of nesting in JSON
MAX_COUNT = 10**12  # events that one row sums up

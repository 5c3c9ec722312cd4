"""Sizes past which an input is refused. Each is well above what a real model needs."""

SPEC_BYTES = 10_000_000
TABLE_BYTES = 100_000_000
TABLE_ROWS = 2_000_000
TABLE_COLUMNS = 5_000
NESTING = 200
INCLUDE_DEPTH = 16
CYCLES = 200_000
DRAWS = 10_000_000
STRATEGIES = 1000
CELLS = 20_000_000  # numbers in one array, for one draw

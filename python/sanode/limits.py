"""Limits on the size of input, all far above real use. docs/limits.md lists them."""

MAX_FILE_BYTES = 2**31
MAX_COLUMNS = 1_000_000
MAX_DIMENSION = 256
MAX_WIDTH = 16_384
MAX_EQUATION_LENGTH = 20_000
MAX_EQUATION_NESTING = 100
MAX_OUTPUT_ROWS = 20_000_000

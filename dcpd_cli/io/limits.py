"""Limits on input, well above real use, so that a damaged file is refused before it costs anything."""

MAX_HEADER_BYTES = 16 * 2**20
MAX_CONFIG_BYTES = 2**20
MAX_BANDS = 10_000
MAX_RANK = 64  # the kernels keep a pixel's active set in one 64-bit word

"""Limits on input, well above real use, so that a damaged file is refused before it costs anything."""

MAX_HEADER_BYTES = 16 * 2**20
MAX_CONFIG_BYTES = 2**20
MAX_BANDS = 10_000
MAX_RANK = 64  # the kernels keep a pixel's active set in one 64-bit word
MAX_SIDE = 2**21  # rows or columns
MAX_ROW_VALUES = 2**27  # columns x bands: a block is never less than one row
MAX_CUBE_BYTES = 2**39
MAX_VARIABLES = 20_000  # in one MATLAB or HDF5 file
MAX_ARRAY_BYTES = 2**32  # an array that is read whole
# A file that stands for more than BOMB_BYTES may be at most MAX_COMPRESSION times smaller than that.
# Measured spectra shrink a few times, and deflate cannot pass 1,032.
BOMB_BYTES = 2**27
MAX_COMPRESSION = 500
MAX_HEADER_KEYS = 50_000
MAX_HEADER_NUMBERS = 200_000  # in one list
MAX_LIBRARY_SPECTRA = 1_000_000
MAX_LIBRARY_CHANNELS = 100_000  # laboratory instruments have far more channels than cubes have bands
MAX_LIBRARY_VALUES = 2**27  # spectra x channels
MAX_LIBRARY_TEXT_BYTES = 2**29
MAX_LIBRARY_FILES = 100_000  # in one folder
MAX_XML_BYTES = 32 * 2**20
MAX_LOOKUP_CELLS = 2**27

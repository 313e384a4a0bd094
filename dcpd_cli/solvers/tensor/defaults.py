"""The methods' names and defaults. Imports nothing, so that ``--help`` can show them."""

METHOD = "exchange"
METHODS = (METHOD, "als", "mpals", "smpals", "flex", "fg", "parafac2")
STARTS = 4
ROUNDS = 1000  # the paper's limit
TOLERANCE = 1e-6  # on the change of the squared error over a round, relative to it

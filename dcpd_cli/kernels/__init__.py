"""The hot loops: compiled where a C compiler was found at install, else their NumPy twins.

Each works on one thread. ``DCPD_KERNELS=numpy`` asks for the twins.
"""

import os
from typing import TYPE_CHECKING

if TYPE_CHECKING or os.environ.get("DCPD_KERNELS", "").lower() == "numpy":
    from dcpd_cli.kernels import twins as _loops
else:
    try:
        from dcpd_cli.kernels import compiled as _loops
    except ImportError:
        from dcpd_cli.kernels import twins as _loops

COMPILED = _loops.__name__.endswith("compiled")
BACKEND = "compiled" if COMPILED else "NumPy"
SIMPLEX_TILE = 32  # pixels side by side in the arrays of `simplex_step`

accumulate = _loops.accumulate
curvature = _loops.curvature
decode = _loops.decode
energies = _loops.energies
fcls = _loops.fcls
hals = _loops.hals
nnls = _loops.nnls
project = _loops.project
residuals = _loops.residuals
simplex_step = _loops.simplex_step
swap_changes = _loops.swap_changes

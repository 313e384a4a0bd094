"""Geometric starts. Each returns the rows of up to `rank` pixels: fewer where the data run out."""

from collections.abc import Callable

import numpy as np

from dcpd_cli.arrays import Indices
from dcpd_cli.solvers.initializers.fgnsr import fgnsr
from dcpd_cli.solvers.initializers.h2nmf import h2nmf
from dcpd_cli.solvers.initializers.snpa import snpa
from dcpd_cli.solvers.initializers.spa import spa
from dcpd_cli.solvers.initializers.vca import vca
from dcpd_cli.solvers.matching import match_atoms
from dcpd_cli.solvers.pixels import PixelSet
from dcpd_cli.solvers.problem import Problem, Selection

Initializer = Callable[[PixelSet, int, np.random.Generator], Indices]

INITIALIZERS: dict[str, Initializer] = {"spa": spa, "vca": vca, "snpa": snpa, "h2nmf": h2nmf, "fgnsr": fgnsr}


def initialize(problem: Problem, name: str, rank: int) -> Selection:
    """`rank` distinct atoms: the pixels that the method picks, or the library's nearest to them."""
    pixels = problem.pixels
    picks = INITIALIZERS[name](pixels, rank, np.random.default_rng(problem.seed))
    picks = picks[np.sort(np.unique(pixels.identities[picks], return_index=True)[1])]
    while len(picks) < rank:
        # The method ran out or repeated itself: the worst-fitted other pixel is the best that is left.
        residuals = problem.fit(pixels.spectra(picks)).residuals
        taken = np.isin(pixels.identities, pixels.identities[picks])
        picks = np.append(picks, np.where(taken, -1, residuals).argmax())
    return problem.select(
        picks if problem.self_dictionary else match_atoms(pixels.spectra(picks), problem.dictionary)
    )

"""Geometric starts: `(pixels, rank, rng) -> rows` of up to `rank` pixels, fewer where the data run out."""

import numpy as np

from dcpd_cli.solvers import methods
from dcpd_cli.solvers.matching import match_atoms
from dcpd_cli.solvers.problem import Problem, Selection


def initialize(problem: Problem, name: str, rank: int) -> Selection:
    """`rank` distinct atoms: the pixels that the method picks, or the library's nearest to them."""
    pixels = problem.pixels
    picks = methods.load(name)(pixels, rank, np.random.default_rng(problem.seed))
    picks = picks[np.sort(np.unique(pixels.identities[picks], return_index=True)[1])]
    while len(picks) < rank:
        # The method ran out or repeated itself: the worst-fitted other pixel is the best that is left.
        residuals = problem.fit(pixels.spectra(picks)).residuals
        taken = np.isin(pixels.identities, pixels.identities[picks])
        picks = np.append(picks, np.where(taken, -1, residuals).argmax())
    return problem.select(
        picks if problem.self_dictionary else match_atoms(pixels.spectra(picks), problem.dictionary)
    )

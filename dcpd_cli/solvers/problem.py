"""What the initializers and refiners work on, and what they return."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dcpd_cli.arrays import Indices, Matrix, Vector
from dcpd_cli.solvers.abundances import nnls
from dcpd_cli.solvers.matching import Dictionary
from dcpd_cli.solvers.methods import DEFAULT_FLEX_LAMBDA, DEFAULT_RESTARTS
from dcpd_cli.solvers.pixels import PixelSet, percent


@dataclass(frozen=True, eq=False)
class Selection:
    """Endmembers: each an atom of the dictionary, or a spectrum that came from one."""

    atoms: Indices  # (rank,)
    spectra: Matrix  # (rank, bands)


@dataclass(frozen=True, eq=False)
class Fit:
    """The exact nonnegative abundances of some spectra, and what they leave unexplained."""

    abundances: Matrix  # (pixels, rank)
    residuals: Vector  # (pixels,): squared norms
    error_percent: float


@dataclass(frozen=True, eq=False)
class Problem:
    """Find the atoms B that minimise ‖M - AB‖ over A >= 0."""

    pixels: PixelSet
    dictionary: Dictionary
    seed: int = 0
    restarts: int = DEFAULT_RESTARTS
    flex_lambda: float = DEFAULT_FLEX_LAMBDA
    progress: Callable[[int, int], None] = lambda done, total: None

    @property
    def self_dictionary(self) -> bool:
        return self.dictionary.atoms is self.pixels

    def select(self, atoms: Indices) -> Selection:
        return Selection(atoms, self.dictionary.atoms.spectra(atoms))

    def fit(self, spectra: Matrix, targets: Matrix | None = None, start: Matrix | None = None) -> Fit:
        """Fit the abundances. The pixels' products with the spectra, or a start, save time where known."""
        targets = self.pixels.project(spectra) if targets is None else targets
        abundances = nnls(spectra @ spectra.T, targets, start)
        residuals = np.maximum(self.pixels.energies - np.einsum("pk,pk->p", abundances, targets), 0)
        return Fit(abundances, residuals, percent(self.pixels.weighted(residuals).sum(), self.pixels.energy))

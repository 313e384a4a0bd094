"""How far one unmixing is from another: spectral angles, matching in any order, and abundance errors."""

import numpy as np

from dcpd_cli.arrays import Array, Indices, Matrix, Vector
from dcpd_cli.solvers.pixels import unit

_TIE_DEGREES = 1e-9


def spectral_angles(spectra: Matrix, others: Matrix) -> Matrix:
    """Degrees between each of `spectra` and each of `others`. A zero spectrum is at 90 to any that is not."""
    units = unit(others)
    # The arc cosine of a dot product loses half its digits near zero, which is where regressions show.
    halves = [
        np.arctan2(np.linalg.norm(units - one, axis=1), np.linalg.norm(units + one, axis=1))
        for one in unit(spectra)
    ]
    return np.degrees(2 * np.array(halves))


def match_spectra(spectra: Matrix, others: Matrix) -> tuple[Indices, Indices, Vector]:
    """Pair spectra one to one with the least total angle, as far as the smaller set goes.

    Returns the places in `spectra`, ascending, those of their partners in `others`, and the angles.
    """
    from scipy.optimize import linear_sum_assignment

    angles = spectral_angles(spectra, others)
    # Repeated spectra keep their order, so that a result matches itself.
    ours, theirs = linear_sum_assignment(angles - _TIE_DEGREES * np.eye(*angles.shape))
    return ours, theirs, angles[ours, theirs]


def as_shares(abundances: Matrix) -> Matrix:
    """Each pixel's abundances divided by their sum. A pixel whose sum is not positive gets zeros."""
    sums = abundances.sum(axis=1, keepdims=True)
    return np.divide(abundances, sums, out=np.zeros_like(abundances), where=sums > 0)


class AbundanceDifference:
    """Differences between paired layers of two maps, summed block by block over the pixels valid in both.

    The first map's layers are multiplied by `factors`. With `shares`, both are then brought to sum to one.
    """

    def __init__(self, ours: Indices, theirs: Indices, factors: Vector, shares: bool) -> None:
        self._ours, self._theirs, self._factors, self._shares = ours, theirs, factors, shares
        self._squares = np.zeros(len(ours))
        self.largest = 0.0
        self.pixels = 0
        self.pixels_in_one_only = 0

    def add(self, block: Array, other: Array) -> None:
        block, other = block.reshape(-1, block.shape[-1]), other.reshape(-1, other.shape[-1])
        valid, other_valid = np.isfinite(block).all(axis=1), np.isfinite(other).all(axis=1)
        both = valid & other_valid
        self.pixels += int(both.sum())
        self.pixels_in_one_only += int((valid != other_valid).sum())
        block, other = block[both] * self._factors, other[both].astype(np.float64)
        if self._shares:
            block, other = as_shares(block), as_shares(other)
        difference = block[:, self._ours] - other[:, self._theirs]
        self._squares += np.einsum("pk,pk->k", difference, difference)
        self.largest = max(self.largest, float(np.abs(difference).max(initial=0)))

    @property
    def rmse_by_pair(self) -> Vector:
        return np.sqrt(self._squares / self.pixels)

    @property
    def rmse(self) -> float:
        return float(np.sqrt(self._squares.mean() / self.pixels))

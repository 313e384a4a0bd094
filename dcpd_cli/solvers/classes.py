"""Classes of atoms as means with covariances."""

import numpy as np

from dcpd_cli.arrays import Indices, Matrix, Vector

# A class's covariance is shrunk towards an isotropic one as if it had this many more members. So a class
# of one is a plain atom, and a large one keeps its own shape.
PRIOR_MEMBERS = 3
_DIRECTIONS = 32  # of a class's spread that are kept; the rest counts as isotropic


class ClassModel:
    """Covariances are in units of the library's mean variance: isotropic ones give Euclidean distances."""

    def __init__(self, atoms: Matrix, classes: Indices) -> None:
        count, bands = classes.max() + 1, atoms.shape[1]
        sizes = np.bincount(classes)
        self.means = np.array([atoms[classes == label].mean(axis=0) for label in range(count)])
        deviations = atoms - self.means[classes]
        unit_variance = (deviations**2).sum() / (bands * max(len(atoms) - count, 1)) + 1e-12
        kept = min(_DIRECTIONS, sizes.max(), bands)
        self._axes, self._spreads = np.zeros((count, kept, bands)), np.zeros((count, kept))
        self._floors = np.empty(count)
        for label in range(count):
            _, singular, axes = np.linalg.svd(deviations[classes == label], full_matrices=False)
            freedom = sizes[label] - 1 + PRIOR_MEMBERS
            variances = singular**2 / (unit_variance * freedom)
            self._axes[label, : len(axes)], self._spreads[label, : len(axes)] = axes[:kept], variances[:kept]
            self._floors[label] = PRIOR_MEMBERS / freedom + variances[kept:].sum() / bands

    def distances(self, spectrum: Vector) -> Vector:
        """The squared Mahalanobis distance to each class."""
        offsets = spectrum - self.means
        return np.einsum("cb,cb->c", offsets, self._solve(offsets, 0))

    def approach(self, spectrum: Vector, price: float) -> tuple[Vector, Matrix]:
        """For each class, the least of ‖b - spectrum‖² / price + distance(b)², and the b that gives it."""
        offsets = spectrum - self.means
        pulls = self._solve(offsets, price)
        return np.einsum("cb,cb->c", offsets, pulls), spectrum - price * pulls

    def _solve(self, offsets: Matrix, ridge: float) -> Matrix:
        """(Σ + ridge I)⁻¹ times each class's offset."""
        floors = self._floors[:, None] + ridge
        along = np.einsum("ckb,cb->ck", self._axes, offsets) * self._spreads / (self._spreads + floors)
        return (offsets - np.einsum("ck,ckb->cb", along, self._axes)) / floors

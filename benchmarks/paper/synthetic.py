"""The paper's dictionary and arrays, and its two scores."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from dcpd_cli.arrays import Array, Indices, Matrix
from dcpd_cli.solvers.tensor.model import Model, unit_rows

ROWS, BANDS, SLICES = 20, 50, 7
RANK = 10
ATOMS, CLASSES = 1000, 50
NOISE = 0.01  # a standard deviation: only that gives the paper's 11.5 dB
TRUE_ATOMS: Indices = 50 * np.arange(RANK)  # each in a class of its own


@dataclass(frozen=True, eq=False)
class Score:
    identified: float  # shared atoms over the larger of the two ranks
    spectral_error: float  # ‖B - B̂Π‖² / ‖B‖², over the components that can be paired


def make_dictionary(rng: np.random.Generator) -> Matrix:
    """Unit atoms: a straight baseline for each class, plus a sinc and a double triangle for each atom."""
    band = np.arange(BANDS)
    slope, level = rng.uniform(-1, 1, (2, CLASSES, 1)).repeat(ATOMS // CLASSES, axis=1)
    sinc_height, pulse_height = rng.uniform(-1 / 4, 1 / 4, (2, ATOMS, 1))
    sinc_band, pulse_band = rng.integers(1, BANDS + 1, (2, ATOMS, 1))
    sinc = np.sinc(np.pi / 6 * (band - sinc_band))
    pulse = _triangle(band - pulse_band + 2) - _triangle(band - pulse_band - 2)
    return unit_rows(np.abs(slope / BANDS * band + level + sinc_height * sinc + pulse_height * pulse))


def _triangle(x: Array) -> Array:
    return np.maximum(1 - np.abs(x) / 2, 0)


def make_array(dictionary: Matrix, rho: float, rng: np.random.Generator) -> tuple[Array, Model]:
    """A noisy (ROWS, BANDS, SLICES) array and its truth. The third factor's rank falls to 1 at `rho` = 0."""
    first = unit_rows(rng.standard_normal((RANK, ROWS)))
    third = unit_rows(rng.standard_normal((RANK, SLICES)))
    third = unit_rows((rho * np.eye(RANK) + (1 - rho) / RANK) @ third)
    clean = np.einsum("ri,rj,rk->ijk", first, dictionary[TRUE_ATOMS], third)
    truth = Model((first, third), dictionary[TRUE_ATOMS], np.ones(RANK))
    return clean + NOISE * rng.standard_normal(clean.shape), truth


def score(dictionary: Matrix, atoms: Indices) -> Score:
    distances = 2 - 2 * dictionary[TRUE_ATOMS] @ dictionary[atoms].T
    return Score(
        identified=len(np.intersect1d(TRUE_ATOMS, atoms)) / max(RANK, len(atoms)),
        spectral_error=max(float(distances[linear_sum_assignment(distances)].mean()), 0.0),
    )


def oracle(rank: int) -> float:
    """The best identification rate that an assumed rank allows."""
    return min(RANK, rank) / max(RANK, rank)

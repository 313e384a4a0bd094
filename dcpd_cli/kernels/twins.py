"""NumPy twins of the compiled kernels: their definition, and their stand-in where no compiler was found."""

import numpy as np

from dcpd_cli.arrays import Array, Indices, Mask, Matrix, Pixels, Vector
from dcpd_cli.kernels.twin_nnls import solve_rows


def decode(
    stored: Array, used: Indices, gain: Vector, offset: Vector, nodata: tuple[float, ...]
) -> tuple[Pixels, Mask]:
    """Stored (rows, cols, bands) to pixels in physical units, and which are valid; the others are zeroed."""
    values = stored[:, :, used].reshape(stored.shape[0] * stored.shape[1], len(used))
    with np.errstate(over="ignore", invalid="ignore"):
        pixels = np.ascontiguousarray(values * gain[used] + offset[used], dtype=np.float32)
        valid = np.asarray(np.isfinite(pixels).all(axis=1) & values.any(axis=1))
        for value in nodata:
            valid &= ~(values == float(value)).any(axis=1)
    pixels[~valid] = 0
    return pixels, valid


def project(pixels: Pixels, spectra: Matrix) -> Matrix:
    """(pixels, rank): the product of each pixel with each spectrum, in float64."""
    return pixels.astype(np.float64) @ spectra.T


def accumulate(pixels: Pixels, weights: Matrix) -> Matrix:
    """(rank, bands): the sum of the pixels under each column of weights, good to float32's precision."""
    return weights.T @ pixels.astype(np.float64)


def energies(pixels: Pixels) -> Vector:
    """Each pixel's squared norm."""
    return np.einsum("pb,pb->p", pixels, pixels, dtype=np.float64)


def residuals(pixels: Pixels, abundances: Matrix, spectra: Matrix) -> tuple[Vector, Vector, Vector]:
    """The squared residuals, summed for each pixel and for each band, and the pixels' `energies`."""
    squares = (pixels - abundances @ spectra) ** 2
    return squares.sum(axis=1), squares.sum(axis=0), energies(pixels)


def hals(gram: Matrix, targets: Matrix, rows: Matrix, sweeps: int) -> float:
    """Sweeps of coordinate descent on `nnls`'s problem, in place. Returns their squared movement."""
    moved = 0.0
    for _ in range(sweeps):
        for k in np.flatnonzero(gram.diagonal() > 0):
            change = np.maximum((targets[:, k] - rows @ gram[k]) / gram[k, k], -rows[:, k])
            rows[:, k] += change
            moved += float(change @ change)
    return moved


def simplex_step(
    gram: Matrix, targets: Array, current: Array, previous: Array, step: float, beta: float
) -> tuple[float, float]:
    """An accelerated gradient step on h G h / 2 - f h over {h >= 0, sum h <= 1}, written over `previous`.

    Arrays are (tiles, rank, SIMPLEX_TILE pixels). Returns the total objective and the squared movement.
    """
    ahead = current + beta * (current - previous)
    ahead -= step * (gram @ ahead - targets)
    sums = np.sort(ahead, axis=1)[:, ::-1].cumsum(axis=1)
    shift = ((sums - 1) / np.arange(1, len(gram) + 1)[:, None]).max(axis=1, keepdims=True, initial=0)
    previous[:] = np.maximum(ahead - shift, 0)
    return float(np.vdot(previous, gram @ previous / 2 - targets)), float(((previous - current) ** 2).sum())


def nnls(gram: Matrix, targets: Matrix, start: Matrix | None = None) -> Matrix:
    """For each row f of `targets`, the x >= 0 that minimises x G x / 2 - f x. `start` only saves time."""
    return solve_rows(np.broadcast_to(gram, (len(targets), *gram.shape)), targets, start)


def fcls(gram: Matrix, targets: Matrix, energies: Vector) -> Matrix:
    """As `nnls`, with each x also summing to one. `energies` are the pixels' squared norms.

    On the simplex, pixel y's residual is x (W - y): the point of least norm in a polytope. That is, exactly,
    an NNLS problem on the lifted points (w - y, c), rescaled to sum to one (Lawson and Hanson's LDP).
    """
    lift = energies + (gram.diagonal().mean() or 1.0)
    grams = gram - (targets[:, :, None] + targets[:, None, :]) + lift[:, None, None]
    weights = solve_rows(grams, np.ones_like(targets), None)
    return weights / weights.sum(axis=1, keepdims=True)


def curvature(gram: Matrix, abundances: Matrix, slot: int) -> Matrix:
    """Each pixel's inverse Gram matrix of its active atoms, times the slot's squared abundance, summed."""
    abundances = abundances[abundances[:, slot] > 0]
    supports, group = np.unique(abundances > 0, axis=0, return_inverse=True)
    weights = np.bincount(group.ravel(), abundances[:, slot] ** 2)
    inverses = np.linalg.pinv(gram * (supports[:, :, None] & supports[:, None, :]), 1e-9, hermitian=True)
    return np.tensordot(weights, inverses, 1)


def swap_changes(
    gram: Matrix,
    targets: Matrix,
    abundances: Matrix,
    slot: int,
    cosines: Matrix,
    columns: Matrix,
    margin: float,
    misfits: Indices,
) -> Vector:
    """How much the squared error grows with each candidate in `slot`, all abundances fitted again.

    Atoms have unit norm. A candidate has a row of `cosines` with the atoms in place, and a row of `columns`:
    its products with the pixels. These come in random order, so once a candidate is `margin` standard
    deviations behind, the rest are not tried, and its loss is extrapolated. A rare material loses a little
    nearly everywhere, so a candidate is first credited with what it gains on the pixels in `misfits`.
    """
    count = len(targets)
    explained = (abundances * targets).sum(axis=1)
    changes = np.empty(len(cosines))
    gram, targets = gram.copy(), targets.copy()

    def losses(rows: slice | Indices) -> Vector:
        return explained[rows] - (nnls(gram, targets[rows], abundances[rows]) * targets[rows]).sum(axis=1)

    for candidate, (row, column) in enumerate(zip(cosines, columns, strict=True)):
        gram[slot], gram[:, slot], gram[slot, slot], targets[:, slot] = row, row, 1, column
        credit, seen = -np.minimum(losses(misfits), 0).sum(), losses(slice(0, 128))
        while len(seen) < count and (
            seen.sum() - margin * (np.linalg.norm(seen) or 1)
        ) * count <= credit * len(seen):
            seen = np.append(seen, losses(slice(len(seen), 4 * len(seen))))
        changes[candidate] = seen.sum() * count / len(seen)
    return changes

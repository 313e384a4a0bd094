"""NumPy twins of the compiled kernels."""

import numpy as np

from dcpd_cli.arrays import Array, Indices, Mask, Matrix, Pixels, Vector


def decode(
    stored: Array, used: Indices, gain: Vector, offset: Vector, nodata: tuple[float, ...]
) -> tuple[Pixels, Mask]:
    values = stored[:, :, used].reshape(-1, len(used))
    with np.errstate(over="ignore", invalid="ignore"):
        pixels = np.ascontiguousarray(values * gain[used] + offset[used], dtype=np.float32)
        valid = np.isfinite(pixels).all(axis=1) & values.any(axis=1)
        for value in nodata:
            valid &= ~(values == value).any(axis=1)
    pixels[~valid] = 0
    return pixels, valid


def nnls(gram: Matrix, targets: Matrix, start: Matrix | None = None) -> Matrix:
    """For each row f of `targets`, the x >= 0 that minimises x G x / 2 - f x."""
    from scipy.optimize import nnls as solve

    root = np.linalg.cholesky(gram + 1e-13 * np.trace(gram) * np.eye(len(gram)))
    return np.array([solve(root.T, row)[0] for row in np.linalg.solve(root, targets.T).T])

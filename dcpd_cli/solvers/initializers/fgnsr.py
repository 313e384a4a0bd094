"""Fast gradient nonnegative sparse regression, with a self dictionary (Gillis and Luce, 2018)."""

import numpy as np

from dcpd_cli import kernels
from dcpd_cli.arrays import Indices, Matrix
from dcpd_cli.solvers.initializers.h2nmf import representatives
from dcpd_cli.solvers.initializers.spa import spa
from dcpd_cli.solvers.momentum import FIRST_ALPHA, next_momentum
from dcpd_cli.solvers.pixels import PixelSet, unit

CLUSTERS = 100
ITERATIONS = 1000
_PENALTY_FLOOR = 1e-3  # for data whose largest value is 1


def fgnsr(pixels: PixelSet, rank: int, rng: np.random.Generator | None = None) -> Indices:
    """Of 100 cluster representatives, the `rank` that the others are best written with."""
    rows, sizes = representatives(pixels, CLUSTERS)
    vertices = spa(pixels, rank + 1)
    if len(vertices) <= rank < pixels.bands:
        # Clusters guard against noise, and these data have none. Their representatives lie inside the hull,
        # so the vertices join them, and no point outweighs another.
        rows = np.concatenate(
            [vertices, rows[~np.isin(pixels.identities[rows], pixels.identities[vertices])]]
        )
        points = unit(pixels.spectra(rows))
        points /= np.abs(points).sum(axis=1, keepdims=True)
    else:
        points = (
            pixels.spectra(rows) * np.sqrt(sizes)[:, None] / max(pixels.values.max(), -pixels.values.min())
        )
    return rows[np.argsort(-self_representation(points, rank).diagonal(), kind="stable")[:rank]]


def self_representation(points: Matrix, rank: int) -> Matrix:
    """Minimise ‖P - ZᵀP‖² / 2 + μ trace Z over Ω, with μ steered towards a trace of rank / 2 + 1."""
    gram = points @ points.T
    step = 1 / np.linalg.eigvalsh(gram)[-1]
    penalty, wanted_trace = _first_penalty(points, rank), min(rank / 2 + 1, rank)
    identity = np.eye(len(points))
    current = ahead = np.zeros_like(gram)
    alpha, stride, direction = FIRST_ALPHA, 0.1, 0
    last_objective, may_restart = np.inf, True
    for _ in range(ITERATIONS):
        previous = current
        current = project_on_omega(ahead - step * (gram @ ahead - gram + penalty * identity))
        misfit, trace = identity - current, np.trace(current)
        objective = np.vdot(misfit, gram @ misfit) / 2 + penalty * trace
        if objective > last_objective and may_restart:
            ahead, alpha, may_restart = current, FIRST_ALPHA, False
            turn = -1 if trace < wanted_trace else 1
            if turn == -direction:
                stride /= 2
            direction = turn
            penalty *= 1 + direction * stride
        else:
            alpha, beta = next_momentum(alpha)
            ahead, may_restart = current + beta * (current - previous), True
        last_objective = objective
    return current


def project_on_omega(matrix: Matrix) -> Matrix:
    """The nearest Z with 0 <= Z_ij <= Z_ii <= 1, exactly: a diagonal pools with its row's largest."""
    others = matrix.copy()
    np.fill_diagonal(others, np.inf)
    ordered = np.sort(others, axis=1)[:, ::-1]
    ordered[:, 0] = matrix.diagonal()
    ceiling = np.clip((ordered.cumsum(axis=1) / np.arange(1, len(matrix) + 1)).max(axis=1), 0, 1)
    return np.clip(others, 0, ceiling[:, None])


def _first_penalty(points: Matrix, rank: int) -> float:
    """Balances the two terms at SPA's solution."""
    picked = points[spa(PixelSet(points.astype(np.float32)), rank)]
    fitted = kernels.nnls(picked @ picked.T, points @ picked.T) @ picked
    return float(((points - fitted) ** 2).sum() + _PENALTY_FLOOR * min(1, np.abs(points).max()) ** 2) / len(
        picked
    )

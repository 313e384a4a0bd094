"""Lawson and Hanson's active-set method in NumPy, taking each step for all the unfinished rows at once."""

import numpy as np

from dcpd_cli.arrays import Array, Mask, Matrix

_RIDGE = 1e-14  # keeps the systems of repeated atoms solvable
_ROUNDING = 1e-13  # of a gradient, relative to the largest target


def solve_rows(grams: Array, targets: Matrix, start: Matrix | None) -> Matrix:
    """For each Gram matrix G and row f, the x >= 0 that minimises x G x / 2 - f x."""
    diagonals = np.einsum("pkk->pk", grams)
    scale = np.where(diagonals > 0, diagonals, np.inf) ** -0.5
    grams, targets = grams * scale[:, :, None] * scale[:, None, :], targets * scale
    tolerance = _ROUNDING * np.abs(targets).max(axis=1, initial=0)
    x = np.zeros(targets.shape) if start is None else np.maximum(start, 0) * np.sqrt(np.abs(diagonals))
    active = x > 0
    rows = np.arange(len(x))
    for _ in range(32 * targets.shape[1]):  # only rounding errors could cycle this long
        if len(rows) == 0:
            break
        x[rows], blocked = _advance(x[rows], _least_squares(grams[rows], targets[rows], active[rows]))
        active[rows] = x[rows] > 0
        slopes = targets[rows] - np.einsum("pij,pj->pi", grams[rows], x[rows])
        slopes[active[rows]] = 0
        entering = ~blocked & (slopes.max(axis=1) > tolerance[rows])
        active[rows[entering], slopes[entering].argmax(axis=1)] = True
        rows = rows[blocked | entering]
    return x * scale


def _least_squares(grams: Array, targets: Matrix, active: Mask) -> Matrix:
    systems = grams * (active[:, :, None] & active[:, None, :])
    np.einsum("pkk->pk", systems)[:] = 1 + _RIDGE
    return np.linalg.solve(systems, (targets * active)[:, :, None])[:, :, 0]


def _advance(x: Matrix, goal: Matrix) -> tuple[Matrix, Mask]:
    """Go towards the goal as far as x stays nonnegative, and say which rows were stopped short."""
    reach = np.divide(x, x - goal, out=np.full(x.shape, np.inf), where=goal < 0)
    step = reach.min(axis=1, keepdims=True, initial=1)
    return np.where(reach <= step, 0, x + step * (goal - x)), goal.min(axis=1) < 0

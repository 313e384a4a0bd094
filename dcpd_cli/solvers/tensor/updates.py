"""The least-squares steps that every solver is made of.

A round needs two products with the whole array, whatever its order: one for the spectra, and one
projection on them that serves all the other modes.
"""

from collections.abc import Sequence
from functools import cache, reduce

import numpy as np

from dcpd_cli import kernels
from dcpd_cli.arrays import Array, Mask, Matrix
from dcpd_cli.solvers.tensor.model import Model, gram, khatri_rao, split_scale
from dcpd_cli.solvers.tensor.problem import Tensor

# Added to the unit diagonal of a Gram matrix, so that two equal components do not make it singular.
RIDGE = 1e-12


_identity = cache(np.eye)


def solve(system: Array, targets: Array, start: Array, nonnegative: bool, ridge: float = RIDGE) -> Array:
    """The (rank, size) factor X that minimises <X, system X> - 2 <X, targets>. Leading axes are a batch."""
    system = system * (1 + ridge * _identity(system.shape[-1]))
    if not nonnegative:
        return np.linalg.solve(system, targets)
    if system.ndim > 2:
        return np.stack([_nnls(*each) for each in zip(system, targets, start, strict=True)])
    return _nnls(system, targets, start)


def _nnls(system: Matrix, targets: Matrix, start: Matrix) -> Matrix:
    solution = kernels.nnls(system, np.ascontiguousarray(targets.T), np.ascontiguousarray(start.T))
    return np.ascontiguousarray(solution.T)


def contract(projected: Array, others: Sequence[Array], keep: int) -> Array:
    """Sum each component's slab of (..., rank, *shape) against its own factors in all modes but one."""
    head = others[0].shape[:-1]
    for factor in reversed(others[keep + 1 :]):
        projected = projected.reshape(*head, -1, factor.shape[-1]) @ factor[..., None]
    for factor in others[:keep]:
        projected = factor[..., None, :] @ projected.reshape(*head, factor.shape[-1], -1)
    return projected.reshape(*head, -1)


def update_others(
    projected: Array, spectral_gram: Array, others: Sequence[Array], nonnegative: bool, ridge: float = RIDGE
) -> tuple[tuple[Array, ...], Array, Array]:
    """Refit each mode but the spectral one in turn. Leading axes are a batch of models.

    Returns the factors, the weights, and the energy explained: the array's, less the squared error.
    """
    factors = list(others)
    grams = [gram(factor) for factor in factors]
    for mode, previous in enumerate(others):
        system = reduce(np.multiply, grams[:mode] + grams[mode + 1 :], spectral_gram)
        targets = contract(projected, factors, mode)
        scaled = solve(system, targets, previous, nonnegative, ridge)
        factors[mode], weights = split_scale(scaled, previous)
        if mode + 1 < len(factors):
            grams[mode] = gram(factors[mode])
    explained = (scaled * (2 * targets - system @ scaled)).sum(axis=(-2, -1))
    return tuple(factors), weights, explained


def fit_others(
    tensor: Tensor, spectra: Matrix, others: Sequence[Matrix], nonnegative: bool, ridge: float = RIDGE
) -> tuple[Model, float]:
    """One round on the other modes for these spectra, and the squared error after it."""
    others, weights, explained = update_others(
        tensor.project(spectra), gram(spectra), others, nonnegative, ridge
    )
    return Model(others, spectra, weights), max(tensor.energy - float(explained), 0.0)


def spectral_system(tensor: Tensor, others: Sequence[Matrix]) -> tuple[Matrix, Matrix]:
    """The normal equations of the weighted spectra: the paper's AᵀA ∘ CᵀC, and T₂(A ⊙ C) transposed."""
    return reduce(np.multiply, map(gram, others)), tensor.accumulate(khatri_rao(others))


def free_spectra(tensor: Tensor, model: Model, nonnegative: bool, ridge: float = RIDGE) -> Matrix:
    """The unit spectra that suit the other factors best, whatever the dictionary holds."""
    scaled = solve(*spectral_system(tensor, model.others), model.spectra, nonnegative, ridge)
    return split_scale(scaled, model.spectra)[0]


def loose_spectra(tensor: Tensor, model: Model, loose: Mask, nonnegative: bool, ridge: float) -> Matrix:
    """The model's spectra, with the `loose` ones fitted to what the other components leave."""
    system, targets = spectral_system(tensor, model.others)
    held = (model.weights[:, None] * model.spectra)[~loose]
    system, spectra = system[loose], model.spectra.copy()
    scaled = solve(
        system[:, loose], targets[loose] - system[:, ~loose] @ held, spectra[loose], nonnegative, ridge
    )
    spectra[loose] = split_scale(scaled, spectra[loose])[0]
    return spectra


def coupled_spectra(
    tensor: Tensor, model: Model, atoms: Matrix, coupling: float, nonnegative: bool
) -> Matrix:
    """The spectra B that minimise ‖T - model‖² + coupling ‖B - atoms‖²."""
    system, targets = spectral_system(tensor, model.others)
    weights = model.weights[:, None]
    system = weights * system * weights.T + coupling * np.eye(model.rank)
    return solve(system, weights * targets + coupling * atoms, model.spectra, nonnegative)

import numpy as np
import pytest

from dcpd_cli.solvers.tensor import curvature
from dcpd_cli.solvers.tensor.als import fit_to_atoms
from dcpd_cli.solvers.tensor.evidence import most_probable
from dcpd_cli.solvers.tensor.model import Model
from dcpd_cli.solvers.tensor.search import search
from tests.solvers.tensor.planted import multiply, plant, unit

SHAPES = [(9, 16, 6), (7, 16, 2), (4, 16, 2, 5)]


def fitted(truth, atoms=None, **choices):
    problem = truth.problem(tolerance=1e-10, **choices)
    first, spectra, *rest = (unit(factor.T) for factor in truth.factors)
    start = Model((first, *rest), spectra, np.ones(len(spectra)))
    return problem, fit_to_atoms(problem, start, np.array(atoms or truth.atoms))


def with_twins(shape=SHAPES[0], noise=0.01, distance=0.05, seed=0):
    """Atoms 0, 1 and 2 are near copies of the three true ones."""
    truth = plant(shape, noise=noise, seed=seed)
    atoms = unit(truth.dictionary)
    truth.dictionary[:3] = atoms[truth.atoms] + distance * atoms[3:6]
    return truth


@pytest.mark.parametrize("shape", SHAPES)
def test_a_forecast_is_near_the_change_that_a_full_fit_finds(shape):
    problem, fit = fitted(with_twins(shape), [0, 1, 30])
    forecasts = curvature.forecast(problem, fit, 3)
    assert forecasts[0][0].tolist() == [7, 21, 30]
    for atoms, change in forecasts:
        found = fit_to_atoms(problem, fit.model, atoms).objective - fit.objective
        assert change == pytest.approx(found, rel=0.1)


def test_a_forecast_repeats_no_atom_if_that_is_forbidden():
    truth = plant(atoms=(7, 7, 7))
    problem, fit = fitted(truth, [7, 8, 9], distinct=True)
    forecasts = curvature.forecast(problem, fit, 500)
    assert len(forecasts) == 500
    assert all(len(set(atoms)) == 3 for atoms, _ in forecasts)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_surprise_is_laplaces_formula_on_the_whole_jacobian(shape):
    _, fit = fitted(plant(shape))
    model, variance, typical = fit.model, 0.3, 5.0
    sizes = [factor.shape[1] for factor in model.others]
    spread = (typical / np.sqrt(np.prod(sizes))) ** (1 / len(sizes))
    factors = [factor.T * model.weights ** (1 / len(sizes)) for factor in model.others]
    columns = []
    for mode, factor in enumerate(factors):
        for entry in np.eye(factor.size):
            moved = [*factors[:mode], entry.reshape(factor.shape), *factors[mode + 1 :], model.spectra.T]
            columns.append(multiply(moved).ravel())
    jacobian = np.array(columns).T * spread / np.sqrt(variance)
    expected = (
        fit.objective / variance
        + sum(np.square(factor / spread).sum() for factor in factors)
        + np.linalg.slogdet(jacobian.T @ jacobian + np.eye(len(columns)))[1]
    )
    assert curvature.surprise(model, fit.objective, variance, typical) == pytest.approx(expected)


def test_the_most_probable_selection_is_found_from_a_wrong_one():
    problem, fit = fitted(with_twins(), [0, 1, 2])
    (found,) = most_probable(problem, [fit], np.inf)
    assert found.atoms.tolist() == [7, 21, 30]


@pytest.mark.parametrize("seed", range(4))
def test_the_default_never_ends_above_the_error_of_mpals(seed):
    problem = with_twins(noise=1.5, distance=0.2, seed=seed).problem()
    steps = {step.name: step.fit for step in search(problem, 4, np.random.default_rng(seed), starts=1)}
    assert steps["evidence"].objective <= steps["mpals"].objective

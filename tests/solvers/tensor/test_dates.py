import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import nnls

from dcpd_cli.solvers.tensor.dates import solve_dates


def solve(pixels, valid, spectra, profiles):
    return solve_dates(pixels @ spectra.T, np.square(pixels).sum(axis=2), valid, spectra, profiles)


@given(st.integers(0, 999), st.integers(1, 12))
def test_each_pixel_gets_scipys_solution_on_its_own_dates(seed, dates):
    rng = np.random.default_rng(seed)
    spectra, profiles = rng.random((3, 8)), rng.uniform(0.2, 1, (dates, 3))
    pixels, valid = rng.random((10, dates, 8)), rng.random((10, dates)) < 0.7
    fit = solve(pixels, valid, spectra, profiles)
    for pixel, own, abundances, residuals in zip(pixels, valid, fit.abundances, fit.residuals, strict=True):
        if not own.any():
            assert np.isnan(abundances).all()
            continue
        design = profiles[:, None, :] * spectra.T
        expected = nnls(design[own].reshape(-1, 3), pixel[own].ravel())[0]
        np.testing.assert_allclose(abundances, expected, atol=1e-7)
        np.testing.assert_allclose(
            residuals, own * np.square(pixel - design @ expected).sum(axis=1), atol=1e-7
        )


def test_a_material_that_a_pixels_dates_do_not_show_is_unknown_there():
    spectra, profiles = np.eye(2), np.array([[1, 1], [1, 0.0]])
    pixels = np.array([[[2, 3], [2, 0.0]]] * 2)
    fit = solve(pixels, np.array([[True, True], [False, True]]), spectra, profiles)
    np.testing.assert_allclose(fit.abundances, [[2, 3], [2, np.nan]])

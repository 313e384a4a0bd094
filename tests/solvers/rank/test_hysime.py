import numpy as np
import pytest

from dcpd_cli.solvers.pixels import PixelSet
from dcpd_cli.solvers.rank.hysime import LEAST_NOISE, band_noise, hysime
from tests.solvers.rank.scenes import mixture, simulated


def regression_residuals(pixels):
    residuals = np.empty_like(pixels)
    for band in range(pixels.shape[1]):
        others = np.delete(pixels, band, axis=1)
        residuals[:, band] = pixels[:, band] - others @ np.linalg.lstsq(others, pixels[:, band])[0]
    return residuals


def direct_hysime(pixels):
    """The rank of least mean squared error, from the pixels themselves."""
    noise = regression_residuals(pixels)
    signal = pixels - noise
    levels = (noise**2).sum(axis=0) + LEAST_NOISE * (signal**2).sum() / pixels.shape[1]
    directions = np.linalg.svd(signal, full_matrices=False)[2]
    costs = [2 * levels @ direction**2 - ((pixels @ direction) ** 2).sum() for direction in directions]
    return int(np.cumsum([0, *sorted(costs)]).argmin())


@pytest.mark.parametrize("snr", [10, 20, 30, 50])
def test_gram_form_equals_a_regression_for_each_band(snr):
    pixels = simulated(8, shape=(20, 25, 30), snr=snr).astype(float)
    gram = pixels.T @ pixels
    np.testing.assert_allclose(band_noise(gram), (regression_residuals(pixels) ** 2).sum(axis=0), rtol=1e-6)
    assert hysime(gram) == direct_hysime(pixels)


def test_a_weight_counts_as_that_many_copies():
    pixels = mixture(6, count=120, bands=30).astype(np.float32)
    weights = np.where(np.arange(120) < 25, 200, 1)
    copies = np.repeat(pixels, weights, axis=0).astype(float)
    assert hysime(PixelSet(pixels, weights.astype(float)).gram) == direct_hysime(copies)
    assert direct_hysime(copies) != hysime(PixelSet(pixels).gram)


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_planted_rank_is_found_in_any_unit_with_noise_or_none(noise, scale):
    assert hysime(PixelSet(scale * mixture(5, noise=noise)).gram) == 5


def test_an_empty_band_changes_nothing():
    assert hysime(PixelSet(np.pad(mixture(4), ((0, 0), (0, 1)))).gram) == 4

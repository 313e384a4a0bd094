import numpy as np
import pytest

from dcpd_cli.solvers.refiners.average import average
from dcpd_cli.solvers.scoring import spectral_angles
from tests.solvers.planted import pose, separable, smooth_spectra, with_noise


def angles(truth, selection):
    return spectral_angles(truth, selection.spectra).diagonal()


@pytest.mark.parametrize("concentration", [0.05, 0.3, 1, 5])
def test_average_lowers_the_angle_however_mixed_the_scene(concentration):
    pixels, pure, spectra = separable(0, 4, count=4000, bands=100, snr_db=30, concentration=concentration)
    problem = pose(pixels)
    start = problem.select(pure)
    limit = 0.75 if concentration < 1 else 1.1
    assert angles(spectra, average(problem, start)).mean() < limit * angles(spectra, start).mean()


def test_a_material_on_a_thousandth_of_the_scene_survives():
    rng = np.random.default_rng(1)
    spectra = smooth_spectra(rng, 4, 60)
    abundances = np.pad(rng.dirichlet(np.full(3, 0.2), 20_000), ((0, 0), (0, 1)))
    abundances[:20] = [0, 0, 0, 1]
    problem = pose(with_noise(rng, abundances @ spectra, 30))
    start = problem.select(abundances.argmax(axis=0))
    found = average(problem, start)
    assert angles(spectra, found)[3] < 0.6 * angles(spectra, start)[3]
    np.testing.assert_array_equal(found.atoms, start.atoms)


def test_noiseless_endmembers_stay_as_they_are():
    pixels, pure, spectra = separable(2, 4)
    problem = pose(pixels)
    np.testing.assert_allclose(average(problem, problem.select(pure)).spectra, spectra, rtol=1e-6)


def test_a_second_endmember_of_one_material_makes_way_for_a_rare_one():
    rng = np.random.default_rng(3)
    spectra = smooth_spectra(rng, 3, 60)
    labels = np.concatenate([[0, 0, 1], rng.integers(2, size=9987), np.full(10, 2)])
    problem = pose(with_noise(rng, spectra[labels], 35))
    found = average(problem, problem.select(np.arange(3)))
    assert sorted(labels[found.atoms]) == [0, 1, 2]
    assert spectral_angles(spectra, found.spectra).min(axis=1).max() < 0.7

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st

from dcpd_cli.solvers.initializers import initialize
from dcpd_cli.solvers.initializers.fgnsr import project_on_omega
from dcpd_cli.solvers.initializers.h2nmf import representatives
from dcpd_cli.solvers.pixels import PixelSet
from tests.solvers.planted import pose, separable, smooth_spectra, with_noise

seeds = st.integers(0, 2**32 - 1)


@pytest.mark.parametrize("name", ["spa", "vca", "snpa", "fgnsr"])
@settings(max_examples=12)
@given(
    seed=seeds, rank=st.integers(2, 10), count=st.sampled_from([30, 400]), mixing=st.sampled_from([0.2, 1, 5])
)
def test_noiseless_separable_data_give_the_planted_pixels(name, seed, rank, count, mixing):
    pixels, pure, _ = separable(seed, rank, count, concentration=mixing)
    assert set(initialize(pose(pixels, seed=seed), name, rank).atoms) == set(pure)


@given(seed=seeds)
def test_spa_is_qr_with_column_pivoting(seed):
    problem = pose(separable(seed, 4, count=80, snr_db=20)[0])
    pivots = scipy.linalg.qr(problem.pixels.values.T.astype(float), pivoting=True)[2]
    assert initialize(problem, "spa", 7).atoms.tolist() == pivots[:7].tolist()


def test_snpa_finds_more_vertices_than_the_data_have_dimensions():
    rng = np.random.default_rng(0)
    square = np.array([[1, 0, 1], [0, 1, 1], [-1, 0, 1], [0, -1, 1]]) @ smooth_spectra(rng, 3, 30)
    pixels = np.vstack([square, rng.dirichlet(np.ones(4), 200) @ square])
    assert set(initialize(pose(pixels), "snpa", 4).atoms) == {0, 1, 2, 3}


def test_h2nmf_gives_each_cluster_a_representative():
    rng = np.random.default_rng(1)
    labels = np.repeat(np.arange(5), [200, 120, 80, 60, 40])
    pixels = with_noise(rng, smooth_spectra(rng, 5, 50)[labels] * rng.uniform(0.5, 1.5, (500, 1)), 45)
    rows, sizes = representatives(PixelSet(pixels), 5)
    assert sizes[np.argsort(labels[rows])].tolist() == [200, 120, 80, 60, 40]


@settings(max_examples=10)
@given(seed=seeds, spread=st.sampled_from([0.1, 1, 3]))
def test_the_projection_on_omega_is_the_nearest_point(seed, spread):
    matrix = spread * np.random.default_rng(seed).standard_normal((5, 5))
    for i, (row, found) in enumerate(zip(matrix, project_on_omega(matrix), strict=True)):
        expected = scipy.optimize.minimize(
            lambda z, row=row: ((z - row) ** 2).sum(),
            np.zeros(5),
            bounds=[(0, 1)] * 5,
            constraints={"type": "ineq", "fun": lambda z, i=i: z[i] - np.delete(z, i)},
            tol=1e-12,
        )
        np.testing.assert_allclose(found, expected.x, atol=1e-5)

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from dcpd_cli.solvers.scoring import match_spectra, spectral_angles


@given(st.integers(0, 999), st.integers(1, 5), st.integers(0, 2))
def test_matching_has_the_least_total_angle(seed, rank, extra):
    rng = np.random.default_rng(seed)
    ours, theirs = rng.random((rank, 6)), rng.random((rank + extra, 6))
    angles = np.degrees(np.arccos(1 - cdist(ours, theirs, "cosine")))
    best = min(angles[range(rank), order].sum() for order in itertools.permutations(range(len(theirs)), rank))
    assert match_spectra(ours, theirs)[2].sum() == pytest.approx(best)
    assert match_spectra(theirs, ours)[2].sum() == pytest.approx(best)


def test_a_tiny_angle_keeps_its_digits_at_any_scale():
    angles = spectral_angles(np.array([[1e4, 0]]), np.array([[1, 1e-10], [0, 0], [-1, 0]]))
    np.testing.assert_allclose(angles, [[np.degrees(1e-10), 90, 180]], rtol=1e-9)


def test_repeated_spectra_match_themselves():
    spectra = np.array([[1.0, 2], [3, 1], [1, 2], [1, 2]])
    assert match_spectra(spectra, spectra)[1].tolist() == [0, 1, 2, 3]

"""Both sets of kernels against independent truth, and against each other."""

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st

from dcpd_cli import kernels
from dcpd_cli.kernels import twins

both = pytest.mark.parametrize("loops", [kernels, twins], ids=["in use", "twins"])
seeds = st.integers(0, 2**32 - 1)
ranks = st.sampled_from([1, 2, 3, 4, 5, 6, 8, 9, 12, 13, 20, 30])
KINDS = ["plain", "similar", "collinear", "repeated", "dependent", "zero", "scaled", "signed", "few bands"]


def problem(seed, rank, kind, count=40):
    rng = np.random.default_rng(seed)
    bands = max(1, rank // 2) if kind == "few bands" else 45
    spectra = rng.random((rank, bands))
    if kind == "similar":
        spectra = 1 + 0.02 * spectra
    elif kind == "collinear":
        spectra[-1] = spectra[0] + 10.0 ** -rng.integers(3, 10) * rng.standard_normal(bands)
    elif kind == "repeated":
        spectra[rank // 2 :] = spectra[: rank - rank // 2]
    elif kind == "dependent":
        spectra[-1] = spectra[0] + spectra[rank // 2]
    elif kind == "zero":
        spectra[rank // 2] = 0
    elif kind == "scaled":
        spectra *= 10.0 ** rng.uniform(-2, 2, (rank, 1))
    elif kind == "signed":
        spectra -= 0.5
    pixels = rng.dirichlet(np.full(rank, 0.3), count) @ spectra
    pixels[10:] += 0.05 * rng.standard_normal((count - 10, bands))
    pixels[0], pixels[1], pixels[2] = 0, spectra[0], -spectra[-1]
    return spectra, pixels


@both
@pytest.mark.parametrize("kind", KINDS)
@given(seed=seeds, rank=ranks, warm=st.booleans())
def test_nnls_meets_its_optimality_conditions(loops, kind, seed, rank, warm):
    spectra, pixels = problem(seed, rank, kind, count=16)
    start = np.random.default_rng(seed).normal(size=(len(pixels), rank)).clip(0) if warm else None
    x = loops.nnls(spectra @ spectra.T, pixels @ spectra.T, start)
    slopes = (pixels - x @ spectra) @ spectra.T
    slack = 2e-7 * np.outer(np.linalg.norm(pixels, axis=1), np.linalg.norm(spectra, axis=1))
    assert (x >= 0).all()
    assert (slopes <= slack).all()
    assert (np.abs(slopes) <= slack)[x > 0].all()


@both
@pytest.mark.parametrize("kind", KINDS)
@given(seed=seeds, rank=ranks)
def test_fcls_meets_its_optimality_conditions(loops, kind, seed, rank):
    spectra, pixels = problem(seed, rank, kind, count=16)
    x = loops.fcls(spectra @ spectra.T, pixels @ spectra.T, (pixels**2).sum(axis=1))
    slopes = (pixels - x @ spectra) @ spectra.T
    slack = 2e-7 * (np.abs(spectra @ spectra.T).max() + (pixels**2).sum(axis=1, keepdims=True))
    assert (x >= 0).all()
    np.testing.assert_allclose(x.sum(axis=1), 1, atol=1e-12)
    assert (slopes >= slopes.max(axis=1, keepdims=True) - slack)[x > 0].all()


@both
@pytest.mark.parametrize("rank", [1, 6, 12, 30])
@pytest.mark.parametrize("kind", ["plain", "similar", "scaled", "signed"])
def test_nnls_agrees_with_scipy(loops, rank, kind):
    spectra, pixels = problem(rank, rank, kind)
    expected = np.array([scipy.optimize.nnls(spectra.T, pixel)[0] for pixel in pixels])
    found = loops.nnls(spectra @ spectra.T, pixels @ spectra.T)
    np.testing.assert_allclose(found, expected, atol=1e-7 * expected.max())


@given(seed=seeds, rank=ranks, count=st.integers(0, 100), bands=st.integers(1, 40))
def test_products_match_their_twins(seed, rank, count, bands):
    rng = np.random.default_rng(seed)
    pixels = rng.normal(size=(count, bands)).astype(np.float32)
    spectra, weights = rng.normal(size=(rank, bands)), rng.normal(size=(count, rank))
    for name, arguments in [("project", [spectra]), ("accumulate", [weights]), ("energies", [])]:
        found, expected = (getattr(loops, name)(pixels, *arguments) for loops in (kernels, twins))
        np.testing.assert_allclose(found, expected, atol=2e-5 if name == "accumulate" else 1e-11)
    found, expected = (loops.residuals(pixels, weights, spectra) for loops in (kernels, twins))
    np.testing.assert_allclose(np.concatenate(found), np.concatenate(expected), atol=1e-9)


@given(seed=seeds, rank=ranks, kind=st.sampled_from(["plain", "zero", "repeated"]))
def test_hals_matches_its_twin(seed, rank, kind):
    spectra, pixels = problem(seed, rank, kind, count=37)
    first, second = np.ones((2, len(pixels), rank))
    gram, targets = spectra @ spectra.T, pixels @ spectra.T
    assert kernels.hals(gram, targets, first, 3) == pytest.approx(twins.hals(gram, targets, second, 3))
    np.testing.assert_allclose(first, second, atol=1e-10)


@given(seed=seeds, rank=ranks, beta=st.floats(0, 1))
def test_simplex_step_matches_its_twin(seed, rank, beta):
    rng = np.random.default_rng(seed)
    spectra = rng.random((rank, 9))
    targets, current, first = rng.normal(size=(3, 2, rank, kernels.SIMPLEX_TILE))
    second = first.copy()
    found = kernels.simplex_step(spectra @ spectra.T, targets, current, first, 0.02, beta)
    assert found == pytest.approx(
        twins.simplex_step(spectra @ spectra.T, targets, current, second, 0.02, beta)
    )
    np.testing.assert_allclose(first, second, atol=1e-12)
    assert first.min() >= 0
    assert first.sum(axis=1).max() <= 1 + 1e-12


@both
@pytest.mark.parametrize(
    "dtype", ["u1", "i1", "<i2", ">i2", ">u2", "i4", "u4", "i8", ">u8", "f2", "<f4", ">f4", "f8"]
)
@pytest.mark.parametrize("order", [(0, 1, 2), (0, 2, 1), (2, 0, 1), (2, 1, 0)])
def test_decode_scales_and_masks_any_layout(loops, dtype, order):
    values = np.random.default_rng(0).integers(1, 90, (3, 19, 7)).astype(dtype)
    fill = 99.1 if values.dtype.kind == "f" else 99
    values[0, 1, 2] = values[0, 2, 1] = fill  # band 1 is not used
    values[1, 3] = 0
    invalid = [1, 19 + 3]
    if values.dtype.kind == "f":
        values[2, 17, 6], values[2, 18, 0] = np.nan, np.inf
        invalid += [55, 56]
    stored = np.ascontiguousarray(values.transpose(order)).transpose(np.argsort(order))
    used, gain, offset = np.array([0, 2, 3, 6]), np.linspace(0.1, 2, 7), np.linspace(-1, 1, 7)
    pixels, valid = loops.decode(stored, used, gain, offset, (-9999.0, fill))
    expected = (values.astype(float) * gain + offset)[:, :, used].reshape(57, 4).astype(np.float32)
    expected[invalid] = 0
    assert np.flatnonzero(~valid).tolist() == invalid
    np.testing.assert_array_equal(pixels, expected)


@both
@pytest.mark.parametrize("rank", [1, 4, 14])
def test_swap_changes_are_those_of_fitting_again(loops, rank):
    atoms, pixels = problem(3, rank + 5, "plain")
    atoms /= np.linalg.norm(atoms, axis=1, keepdims=True)
    chosen, others, slot = atoms[:rank], atoms[rank:], rank // 2

    def error(spectra):
        return sum(scipy.optimize.nnls(spectra.T, pixel)[1] ** 2 for pixel in pixels)

    gram, targets = chosen @ chosen.T, pixels @ chosen.T
    found = loops.swap_changes(
        gram, targets, loops.nnls(gram, targets), slot, others @ chosen.T, others @ pixels.T, 3, np.arange(2)
    )
    expected = [error(np.vstack([np.delete(chosen, slot, 0), atom])) - error(chosen) for atom in others]
    np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize("rank", [1, 5, 14])
def test_curvature_matches_its_twin(rank):
    spectra, pixels = problem(5, rank, "plain")
    gram = spectra @ spectra.T
    abundances = twins.nnls(gram, pixels @ spectra.T)
    np.testing.assert_allclose(
        kernels.curvature(gram, abundances, 0), twins.curvature(gram, abundances, 0), atol=1e-9
    )


@both
def test_a_losing_candidate_is_dropped_early_unless_it_fits_the_misfits(loops):
    atoms = np.array([[1.0, 0, 0], [0, 1, 0]])
    pixels = np.tile([1, 0.01, 0], (2000, 1))
    pixels[-1] = [0, 0, 5]
    targets, candidate = pixels @ atoms.T, np.array([[0, 0, 1.0]])

    def change(misfits):
        arguments = (candidate @ atoms.T, candidate @ pixels.T, 2.5, np.array(misfits))
        return loops.swap_changes(np.eye(2), targets, targets, 1, *arguments)[0]

    assert change([0]) == pytest.approx(2000 * 0.01**2)
    assert change([1999]) == pytest.approx(1999 * 0.01**2 - 25)

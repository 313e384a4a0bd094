"""The methods on real scenes, against the authors' MATLAB release and published endmembers."""

import csv
import dataclasses
import functools

import numpy as np
import pytest
import scipy.optimize

import dcpd_cli
from benchmarks.scenes import CASES, SCENES
from dcpd_cli.solvers import methods
from dcpd_cli.solvers.abundances import solve_abundances
from dcpd_cli.solvers.initializers import initialize
from dcpd_cli.solvers.scoring import match_spectra
from tests.solvers.planted import pose

each_case = pytest.mark.parametrize("case", CASES, ids=str)


@functools.cache
def scene(name):
    """The problem, and the scene's width."""
    if not SCENES[name].path.exists():
        pytest.skip(f"{name} is absent: set DCPD_DATA to the folder of real data")
    cube = SCENES[name].open().read()
    return pose(cube.reshape(-1, cube.shape[2])), cube.shape[1]


@functools.cache
def run_chain(case, *names):
    problem, _ = scene(case.scene)
    if len(names) == 1:
        return initialize(problem, names[0], case.rank)
    return methods.load(names[-1])(problem, run_chain(case, *names[:-1]))


@pytest.fixture(scope="module")
def reference(data):
    path = data.parent / "reference" / "selection.csv"
    if not path.exists():
        pytest.skip("the reference results are not beside the real data")
    return list(csv.DictReader(path.read_text().splitlines()))


@each_case
@pytest.mark.parametrize("init", ["spa", "snpa", "h2nmf", "fgnsr"])
def test_each_method_is_as_good_as_the_authors(reference, case, init):
    problem, cols = scene(case.scene)
    rows = [
        row
        for row in reference
        if (row["scene"], int(row["rank"]), row["init"]) == (case.scene, case.rank, init)
    ]
    assert len(rows) == 4
    for row in rows:
        found = run_chain(case, init, *{row["refine"]} - {"none"})
        assert problem.fit(found.spectra).error_percent <= 1.02 * float(row["relative_error_percent"]), row
        if row["refine"] == "none":
            places = [pick.split(":") for pick in row["pixels_row:col"].split()]
            theirs = [int(down) * cols + int(across) for down, across in places]
            assert set(problem.pixels.identities[found.atoms]) == set(problem.pixels.identities[theirs])


@pytest.mark.parametrize(
    ("name", "rank", "least", "most"), [("jasper", 4, 5.9, 36.7), ("urban", 6, 7.5, 28.1)]
)
def test_vcas_median_is_within_the_authors_spread(name, rank, least, most):
    problem, _ = scene(name)
    starts = [initialize(dataclasses.replace(problem, seed=seed), "vca", rank) for seed in range(20)]
    errors = [problem.fit(start.spectra).error_percent for start in starts]
    assert least < np.median(errors) < most
    assert len(set(errors)) > 5


@each_case
def test_nnls_agrees_with_scipy_on_real_pixels(case):
    pixels, spectra = scene(case.scene)[0].pixels.values[::11], run_chain(case, "spa").spectra
    expected = np.array([scipy.optimize.nnls(spectra.T, pixel)[0] for pixel in pixels])
    np.testing.assert_allclose(solve_abundances(pixels.copy(), spectra), expected, atol=1e-8 * expected.max())


@each_case
def test_the_default_beats_the_papers_twenty_methods(case):
    found = run_chain(case, methods.DEFAULT_INITIALIZER, *methods.DEFAULT_REFINERS)
    assert scene(case.scene)[0].fit(found.spectra).error_percent < min(
        case.best_of_paper, 1.01 * case.best_known
    )


def test_averaged_endmembers_are_near_the_published_ones():
    angles = []
    for case in (case for case in CASES if case.truth):
        found = run_chain(case, methods.DEFAULT_INITIALIZER, *methods.DEFAULT_REFINERS, "average")
        angles.append(match_spectra(dcpd_cli.read_library(case.truth).spectra, found.spectra)[2].mean())
    assert np.mean(angles) <= 4.5

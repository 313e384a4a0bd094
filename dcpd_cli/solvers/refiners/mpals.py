"""Matching pursuit ALS, its smooth variant, and the projected NMF that the paper compares them with."""

import numpy as np

from dcpd_cli.arrays import Indices, Matrix
from dcpd_cli.solvers import hals
from dcpd_cli.solvers.matching import Matcher, match_atoms
from dcpd_cli.solvers.problem import Problem, Selection

# The constants of the paper's experiments on images.
WARM_UP_ROUNDS = 11
NMF_ROUNDS = 101
MAX_ROUNDS = 50
SWEEPS = 10
FIRST_COUPLING = 0.01  # SMPALS's penalty at the start, as a share of the squared error
COUPLING_GROWTH = 1.5
TOLERATED_GAP = 0.01  # between the spectra and their atoms, in spectral norm
# A selection can stand for twenty rounds and then move on, because the sweeps converge slowly. So it has
# settled only once the abundances have too.
STILL = 1e-5  # a round's movement of the abundances, relative to their norm


class _Tracker:
    """Updates the abundances against each selection, and remembers the best one by its exact error."""

    def __init__(self, problem: Problem, start: Indices, abundances: Matrix) -> None:
        self.problem, self.abundances = problem, abundances
        self.errors: dict[tuple[int, ...], float] = {}
        self.settled = False
        self._matcher = Matcher(problem.dictionary)
        self._move_to(start)

    def update(self, estimates: Matrix) -> Matrix:
        """Match the estimates to atoms, sweep the abundances against those, and return their spectra."""
        atoms = self._matcher.match(estimates)
        unchanged = np.array_equal(atoms, self.selection.atoms)
        if not unchanged:
            self._move_to(atoms)
        spectra = self.selection.spectra
        moved = hals.sweep(spectra @ spectra.T, self.targets, self.abundances, SWEEPS)
        self.settled = unchanged and bool(moved <= STILL**2 * np.vdot(self.abundances, self.abundances))
        return spectra

    def best(self) -> Selection:
        return self.problem.select(np.array(min(self.errors, key=self.errors.__getitem__)))

    def _move_to(self, atoms: Indices) -> None:
        self.selection = self.problem.select(atoms)
        self.targets = self.problem.pixels.project(self.selection.spectra)
        if tuple(atoms) not in self.errors:
            fit = self.problem.fit(self.selection.spectra, self.targets, self.abundances)
            self.errors[tuple(atoms)] = fit.error_percent


def mpals(problem: Problem, start: Selection) -> Selection:
    """Move each endmember to the atom nearest its least-squares update (Cohen and Gillis, Algorithm 1)."""
    abundances, spectra = hals.factorise(problem.pixels, start.spectra, WARM_UP_ROUNDS)
    tracker = _Tracker(problem, start.atoms, abundances)
    for done in range(MAX_ROUNDS):
        problem.progress(done, MAX_ROUNDS)
        matched = tracker.update(spectra)
        if tracker.settled:
            break
        spectra = hals.update_spectra(*hals.spectra_system(problem.pixels, abundances), matched, SWEEPS)
    return tracker.best()


def smpals(problem: Problem, start: Selection) -> Selection:
    """As MPALS, with the spectra drawn to their atoms by a growing penalty (Algorithm 2)."""
    pixels = problem.pixels
    abundances, spectra = hals.factorise(pixels, start.spectra, WARM_UP_ROUNDS)
    gram, products = hals.spectra_system(pixels, abundances)
    squared_error = max(pixels.energy + np.vdot(spectra, gram @ spectra - 2 * products), 0)
    squared_gap = ((spectra - start.spectra) ** 2).sum() + 1e-6 * np.abs(start.spectra).max() ** 2
    coupling = FIRST_COUPLING * squared_error / squared_gap
    tracker = _Tracker(problem, start.atoms, abundances)
    for done in range(MAX_ROUNDS):
        problem.progress(done, MAX_ROUNDS)
        matched = tracker.update(spectra)
        gram, products = hals.spectra_system(pixels, abundances)
        penalty = coupling * np.eye(len(gram))
        spectra = hals.update_spectra(gram + penalty, products + coupling * matched, spectra, SWEEPS)
        if np.linalg.norm(spectra - matched, 2) > TOLERATED_GAP * np.linalg.norm(spectra, 2):
            coupling *= COUPLING_GROWTH
        if tracker.settled:
            break
    return tracker.best()


def nmf(problem: Problem, start: Selection) -> Selection:
    """Factorise with no dictionary, then take the nearest atoms. This can end worse than it began."""
    _, spectra = hals.factorise(problem.pixels, start.spectra, NMF_ROUNDS)
    return problem.select(match_atoms(spectra, problem.dictionary))

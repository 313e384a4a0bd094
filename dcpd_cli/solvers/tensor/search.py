"""The methods by name, each run from several starts."""

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from dcpd_cli.arrays import Indices
from dcpd_cli.solvers.tensor import defaults
from dcpd_cli.solvers.tensor.als import cpd, fit_to_atoms, label
from dcpd_cli.solvers.tensor.exchange import exchange
from dcpd_cli.solvers.tensor.gradient import als_fg
from dcpd_cli.solvers.tensor.greedy import flex, mpals, smpals
from dcpd_cli.solvers.tensor.model import Fit, Model
from dcpd_cli.solvers.tensor.problem import Problem
from dcpd_cli.solvers.tensor.restart import redraw
from dcpd_cli.solvers.tensor.start import first_cpds

Solver = Callable[[Problem, Model, np.random.Generator], Fit]
Progress = Callable[[str, int, int], None]  # a step's name, and how many of how many fits are done

# What each method does to a plain CPD.
SOLVERS: dict[str, Solver] = {
    "als": lambda problem, model, _: label(problem, cpd(problem, model)),
    "mpals": lambda problem, model, _: mpals(problem, model),
    "smpals": lambda problem, model, _: smpals(problem, model),
    "flex": lambda problem, model, _: flex(problem, model),
    "fg": als_fg,
}
RESTARTS_A_START = 2


@dataclass(frozen=True, eq=False)
class Step:
    """The best fit after one step of a method."""

    name: str
    fit: Fit
    seconds: float


@dataclass
class Steps:
    """The steps so far, each timed from the end of the last."""

    progress: Progress
    done: list[Step] = field(default_factory=list)

    def run(self, name: str, count: int, fits: Iterable[Fit]) -> list[Fit]:
        """Draw `count` fits from a lazy iterable; best first."""
        self.progress(name, 0, count)
        began, ranked = time.perf_counter(), []
        for fit in fits:
            ranked.append(fit)
            self.progress(name, len(ranked), count)
        ranked.sort(key=lambda fit: fit.objective)
        self.done.append(Step(name, ranked[0], time.perf_counter() - began))
        return ranked


def search(
    problem: Problem,
    rank: int,
    rng: np.random.Generator,
    *,
    method: str = defaults.METHOD,
    starts: int = defaults.STARTS,
    hints: Sequence[Indices] = (),
    progress: Progress = lambda *_: None,
) -> list[Step]:
    """Run a method from `starts` plain CPDs, and from any selections in `hints`.

    The last step has the answer. With no atoms in the problem, the plain CPD is the answer.
    """
    steps = Steps(progress)
    plain = steps.run("cpd", starts, first_cpds(problem, rank, starts, rng))
    if not len(problem.atoms):
        return steps.done
    if hints:
        plain += steps.run(
            "hint",
            len(hints),
            (fit_to_atoms(problem, problem.random_model(rank, rng), atoms) for atoms in hints),
        )
    solver = "mpals" if method == defaults.METHOD else method
    matched = steps.run(solver, len(plain), (SOLVERS[solver](problem, fit.model, rng) for fit in plain))
    if method == defaults.METHOD:
        matched, count = _different(matched), RESTARTS_A_START * starts
        best = steps.run("exchange", len(matched), (exchange(problem, fit) for fit in matched))[0]
        steps.run("restarts", count, _restarts(problem, best, count, rng))
    return steps.done


def _different(fits: list[Fit]) -> list[Fit]:
    """The first fit with each selection."""
    return list({_selection(fit): fit for fit in reversed(fits)}.values())


def _selection(fit: Fit) -> tuple[int, ...]:
    return tuple(sorted(fit.atoms.tolist()))


def _restarts(problem: Problem, best: Fit, count: int, rng: np.random.Generator) -> Iterable[Fit]:
    for _ in range(count):
        if not problem.settled(best.objective, 0):
            fit = redraw(problem, best, rng)
            if _selection(fit) != _selection(best):
                fit = exchange(problem, fit)
            if problem.improves(best.objective, fit.objective):
                best = fit
        yield best

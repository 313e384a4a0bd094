"""The paper's figures and table of times, from the trials' outcomes."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.paper.synthetic import RANK, oracle
from benchmarks.paper.trials import LABELS, Outcome

# Colours of Okabe and Ito, which survive colour blindness, and a marker for print.
_STYLES = {
    "tensorly": ("#999999", "x-"),
    "als": ("#E69F00", "s-"),
    "mpals": ("#0072B2", "o-"),
    "smpals": ("#56B4E9", "v-"),
    "flex": ("#009E73", "^-"),
    "fg": ("#CC79A7", "D-"),
    "random": ("#0072B2", "o:"),
    "default": ("#D55E00", "*-"),
    "truth": ("#000000", "+--"),
}
_RATE = "Atoms identified (%)"
_RHO = "Conditioning ρ of the third factor (1 is best)"


def _where(outcomes: Iterable[Outcome], **wanted: object) -> list[Outcome]:
    return [each for each in outcomes if all(getattr(each, key) == value for key, value in wanted.items())]


def _mean(outcomes: Iterable[Outcome], measure: str) -> float:
    values = [getattr(each, measure) for each in outcomes]
    return float(np.mean(values)) if values else np.nan


def _rate(outcomes: list[Outcome]) -> str:
    """The mean and its standard error, in percent."""
    rates = 100 * np.array([each.identified for each in outcomes])
    return f"{rates.mean():.1f} ± {rates.std(ddof=1) / len(rates) ** 0.5:.1f}" if len(rates) > 1 else "-"


def _title(outcomes: list[Outcome], along: str) -> str:
    """How many trials each point is the mean of. A method that was rerun alone may have fewer."""
    counts = Counter((each.method, getattr(each, along)) for each in outcomes)
    most = max(counts.values(), default=0)
    lines = [f"Mean of {most} trials; the true rank is {RANK}"]
    for method, label in LABELS.items():
        places = defaultdict(list)
        for (own, place), count in sorted(counts.items()):
            if own == method and count < most:
                places[count].append(f"{place:g}")
        lines += [f"{label}: {count} trials at {', '.join(where)}" for count, where in places.items()]
    return "\n".join(lines)


def _chart(
    outcomes: list[Outcome], along: str, measure: str, unit: float, xlabel: str, ylabel: str
) -> Figure:
    figure = Figure(figsize=(7.5, 4), layout="constrained")
    axes = figure.subplots()
    for method, (colour, line) in _STYLES.items():
        groups = defaultdict(list)
        for each in _where(outcomes, method=method):
            groups[getattr(each, along)].append(each)
        means = [unit * _mean(groups[x], measure) for x in sorted(groups)]
        width = 2.2 if method == "default" else 1.2
        # ALS-FG lies on projected ALS, whose larger markers show from behind it.
        axes.plot(
            sorted(groups),
            means,
            line,
            color=colour,
            linewidth=width,
            markersize=9 if method == "als" else 5,
            label=LABELS[method],
        )
    axes.set(xlabel=xlabel, ylabel=ylabel, xticks=sorted({getattr(each, along) for each in outcomes}))
    axes.set_title(_title(outcomes, along), fontsize="medium")
    axes.grid(alpha=0.3)
    return figure


def draw_figures(outcomes: list[Outcome], folder: Path) -> None:
    main = _where(outcomes, dictionary_seed=outcomes[0].dictionary_seed)
    by_rank = _chart(_where(main, rho=1), "rank", "identified", 100, "Assumed rank", _RATE)
    ranks = sorted({each.rank for each in main})
    by_rank.axes[0].plot(ranks, [100 * oracle(rank) for rank in ranks], "k:", label="Oracle")
    by_rho = _chart(_where(main, rank=RANK), "rho", "identified", 100, _RHO, _RATE)
    error = _chart(_where(main, rank=RANK), "rho", "spectral_error", 1, _RHO, "Relative squared error of B")
    error.axes[0].set_yscale("log")
    for name, figure in {"rank": by_rank, "conditioning": by_rho, "error": error}.items():
        figure.legend(loc="outside right center", frameon=False)
        figure.savefig(folder / f"paper-{name}.png", dpi=100)


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "".join(f"| {' | '.join(map(str, row))} |\n" for row in (header, ["---"] * len(header), *rows))


def tables(outcomes: list[Outcome], rhos: Sequence[float], spread_methods: Sequence[str]) -> str:
    """Markdown, at the true rank: each method's rates and time, then the rates on each dictionary."""
    outcomes = _where(outcomes, rank=RANK)
    main = _where(outcomes, dictionary_seed=outcomes[0].dictionary_seed)
    methods = _table(
        ["Method", *(f"Identified at ρ = {rho:g} (%)" for rho in rhos), "CPU seconds at ρ = 1"],
        (
            [
                label,
                *(_rate(_where(main, method=method, rho=rho)) for rho in rhos),
                f"{_mean(_where(main, method=method, rho=1), 'cpu_seconds'):.2f}",
            ]
            for method, label in LABELS.items()
        ),
    )

    def rates(seed: int, method: str) -> str:
        own = _where(outcomes, dictionary_seed=seed, method=method)
        return " / ".join(f"{100 * _mean(_where(own, rho=rho), 'identified'):.0f}" for rho in rhos)

    dictionaries = _table(
        ["Dictionary seed", "Trials", *(LABELS[method] for method in spread_methods)],
        (
            [
                seed,
                len({each.trial for each in _where(outcomes, dictionary_seed=seed)}),
                *(rates(seed, method) for method in spread_methods),
            ]
            for seed in sorted({each.dictionary_seed for each in outcomes})
        ),
    )
    which = " / ".join(f"{rho:g}" for rho in rhos)
    return f"{methods}\nAtoms identified (%) at ρ = {which}, by the draw of the dictionary:\n\n{dictionaries}"

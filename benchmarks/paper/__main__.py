"""Rerun the paper's simulations: ``python -m benchmarks.paper --help``."""

import csv
import os
import sys
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import get_type_hints

import click

from benchmarks.paper.summary import draw_figures, tables
from benchmarks.paper.trials import LABELS, Outcome, Trial, run_trial

RANKS = range(7, 14)
RHOS = (0.1, 0.3, 0.5, 0.7, 1.0)
# The paper used one dictionary, which it did not publish, and scores depend much on the draw.
SPREAD_RHOS = (1.0, 0.3)
SPREAD_METHODS = ("als", "mpals", "default", "truth")


def plan(trials: int, seed: int, dictionaries: int) -> list[Trial]:
    """The paper's two experiments on one dictionary, and a fifth as many trials on each of some others.

    The tables' trials come first, so that a run that is cut short still has them all.
    """
    settings = dict.fromkeys([(rank, 1.0) for rank in RANKS] + [(Trial.rank, rho) for rho in RHOS])
    experiments = [
        Trial(dictionary_seed=seed, number=number, rank=rank, rho=rho)
        for number in range(trials)
        for rank, rho in settings
    ]
    spread = [
        Trial(dictionary_seed=other, number=number, rho=rho, methods=SPREAD_METHODS)
        for number in range(max(trials // 5, 1))
        for other in range(seed + 1, seed + dictionaries)
        for rho in SPREAD_RHOS
    ]
    return sorted(
        experiments + spread, key=lambda each: each.rank != Trial.rank or each.rho not in SPREAD_RHOS
    )


def narrowed(trials: list[Trial], methods: Sequence[str]) -> list[Trial]:
    """The same trials with these methods alone."""
    trials = [
        replace(each, methods=tuple(name for name in each.methods if name in methods)) for each in trials
    ]
    return [each for each in trials if each.methods]


def record(trials: list[Trial], kept: list[Outcome], jobs: int, path: Path) -> None:
    """Write each outcome as it comes, so that an interrupted run can still be drawn."""
    with path.open("w", newline="", buffering=1) as file, ProcessPoolExecutor(jobs) as pool:
        writer = csv.DictWriter(file, [field.name for field in fields(Outcome)])
        writer.writeheader()
        writer.writerows(map(asdict, kept))
        done = pool.map(run_trial, trials)
        with click.progressbar(done, len(trials), "Trials", file=sys.stderr) as bar:
            for outcomes in bar:
                writer.writerows(map(asdict, outcomes))


def recall(path: Path) -> list[Outcome]:
    types = get_type_hints(Outcome)
    with path.open(newline="") as file:
        return [
            Outcome(**{key: types[key](cell) for key, cell in row.items()}) for row in csv.DictReader(file)
        ]


@click.command(context_settings={"show_default": True})
@click.option("--trials", default=100, type=click.IntRange(1), help="Arrays for each setting.")
@click.option("--jobs", default=os.cpu_count() or 1, type=click.IntRange(1), help="Processes.")
@click.option("--seed", default=0, type=click.IntRange(0), help="Of the figures' dictionary.")
@click.option("--dictionaries", default=8, type=click.IntRange(1), help="Draws in the table of dictionaries.")
@click.option(
    "--methods",
    multiple=True,
    type=click.Choice(list(LABELS)),
    help="Rerun only this method, and keep the others' outcomes in trials.csv. May be repeated.",
)
@click.option("--redraw", is_flag=True, help="Only draw the trials.csv that is already there.")
@click.option("-o", "--output", default="out/paper", type=click.Path(file_okay=False, path_type=Path))
def main(
    trials: int, jobs: int, seed: int, dictionaries: int, methods: tuple[str, ...], redraw: bool, output: Path
) -> None:
    """Write the paper's three figures, its table of times, and every trial's outcome."""
    output.mkdir(parents=True, exist_ok=True)
    path = output / "trials.csv"
    if (redraw or methods) and not path.is_file():
        raise click.UsageError(f"{path} does not exist. Run first without --methods and --redraw.")
    if not redraw:
        kept = [each for each in recall(path) if each.method not in methods] if methods else []
        if kept and kept[0].dictionary_seed != seed:
            raise click.UsageError(f"{path} was made with --seed {kept[0].dictionary_seed}. Give the same.")
        record(narrowed(plan(trials, seed, dictionaries), methods or list(LABELS)), kept, jobs, path)
    outcomes = recall(path)
    draw_figures(outcomes, output)
    text = tables(outcomes, SPREAD_RHOS, SPREAD_METHODS)
    (output / "tables.md").write_text(text, encoding="utf-8")
    click.echo(text)


if __name__ == "__main__":
    main()

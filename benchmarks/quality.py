"""Errors, angles and identification rates on real data: ``python -m benchmarks.quality``."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import dcpd_cli
from benchmarks.scenes import CASES, DATA, SCENES, Case
from benchmarks.tables import against, show
from dcpd_cli.solvers.scoring import match_spectra

SEEDS = range(5)
USGS = DATA / "lib_usgs/USGS_1995_Library.mat"
TRIALS = 20


def errors(cases: list[Case]) -> Iterator[list[object]]:
    for case in cases:
        results = [dcpd_cli.unmix(SCENES[case.scene].open(), case.rank, seed=seed) for seed in SEEDS]
        found = [result.relative_error_percent for result in results]
        ratio = float(np.median(found)) / case.best_known
        yield [
            case,
            f"{case.best_of_paper:.3f}",
            f"{np.median(found):.3f}",
            f"{max(found):.3f}" + " MISSED" * (max(found) >= case.best_of_paper),
            f"{case.best_known:.3f}" + " MISSED" * (ratio > 1.01),
            f"{results[0].lower_bound_percent:.3f}",
        ]


def angles(cases: list[Case]) -> Iterator[list[object]]:
    chains = [
        ("spa", "none"),
        ("h2nmf", "mpals"),
        ("h2nmf", "mpals,exchange"),
        ("h2nmf", "mpals,exchange,average"),
    ]
    table = []
    for case in (case for case in cases if case.truth):
        truth, cube = dcpd_cli.read_library(case.truth).spectra, SCENES[case.scene].open()
        results = [dcpd_cli.unmix(cube, case.rank, init=init, refine=refine) for init, refine in chains]
        table.append([match_spectra(truth, result.spectra)[2].mean() for result in results])
        yield [case, *(f"{angle:.2f}" for angle in table[-1])]
    if table:
        means = np.mean(table, axis=0)
        yield [
            "mean",
            *(f"{angle:.2f}" for angle in means[:-1]),
            f"{means[-1]:.2f} ({against(means[-1], most=4.5)})",
        ]


def identification() -> Iterator[list[object]]:
    library = dcpd_cli.read_library(USGS).spectra
    for snr_db in (30, 20):
        hits = np.zeros(2)
        for trial in range(TRIALS):
            rng = np.random.default_rng(trial)
            planted = rng.choice(len(library), 5, replace=False)
            abundances = rng.dirichlet(np.ones(5), 5000)
            pixels = abundances[abundances.max(axis=1) <= 0.8][:2500] @ library[planted]
            pixels += rng.normal(0, np.sqrt((pixels**2).mean()) * 10 ** (-snr_db / 20), pixels.shape)
            with tempfile.TemporaryDirectory() as name:
                np.save(cube := Path(name, "cube.npy"), pixels.reshape(50, 50, -1))
                for column, method in enumerate([{"init": "spa", "refine": "none"}, {}]):
                    result = dcpd_cli.unmix(cube, 5, library=USGS, **method)
                    hits[column] += sum(member.library_index in planted for member in result.endmembers)
        matched, default = 100 * hits / (5 * TRIALS)
        yield [snr_db, f"{matched:.0f}", f"{default:.0f} ({against(default, least=97)})"]


def field_library() -> None:
    """What six field spectra identify in DLR HySU, whose five kinds of target come with masks."""
    import scipy.io

    scene = SCENES["dlr_hysu"].path
    library = scene.with_name("DLR_HySU_SVC_ASCII.txt")
    names = [name.split("'")[1] for name in dcpd_cli.read_library(library).names]
    results = [dcpd_cli.unmix(scene, rank, library=library) for rank in range(2, len(names) + 1)]
    picks = [[names[member.library_index] for member in result.endmembers] for result in results]
    rows = (
        [result.rank, ", ".join(sorted(picked)), f"{result.relative_error_percent:.2f}"]
        for result, picked in zip(results, picks, strict=True)
    )
    show("The field library in DLR HySU", ["Rank", "Picked", "Error, %"], rows)
    targets = []
    for number, mask in enumerate(
        scipy.io.loadmat(scene.with_name("masks.mat"))["materials"].transpose(2, 0, 1), 1
    ):
        means = results[-1].abundances[mask > 0].mean(axis=0)
        targets.append(
            [
                number,
                np.count_nonzero(mask),
                *(f"{picks[-1][k]} {means[k]:.2f}" for k in np.argsort(-means)[:2]),
            ]
        )
    show("Mean abundances in its target masks, with all six", ["Mask", "Pixels", "Largest", "Next"], targets)


def main() -> None:
    cases = [case for case in CASES if SCENES[case.scene].path.exists()]
    if absent := sorted({case.scene for case in CASES if case not in cases}):
        print(f"Not found, and left out: {', '.join(absent)}. Set DCPD_DATA to their folder.")
    header = [
        "Scene and rank",
        "Best of the paper's 20",
        "Default, median",
        "Default, worst",
        "Best known",
        "SVD bound",
    ]
    show("Relative error in percent, over seeds 0 to 4", header, errors(cases))
    header = ["Scene and rank", "SPA", "H2NMF, MPALS", "Default", "Default, then `average`"]
    show("Mean spectral angle to the published endmembers, in degrees", header, angles(cases))
    if SCENES["dlr_hysu"].path.exists():
        field_library()
    if USGS.exists():
        header = ["SNR, dB", "SPA, then matching", "Default"]
        show(
            f"Percent identified of 5 USGS spectra, with no pixel purer than 0.8 ({TRIALS} trials)",
            header,
            identification(),
        )


if __name__ == "__main__":
    main()

"""Speed and memory at the size of HYDICE Urban: ``python -m benchmarks.speed``."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import dcpd_cli
from benchmarks import kernels
from benchmarks.processes import DCPD, ORFEO_ADVICE, has_orfeo, orfeo_ucls, orfeo_vca, race, unmix
from benchmarks.scenes import SCENES
from benchmarks.tables import against, show
from dcpd_cli.io.results.tables import write_endmembers

REPEATS = 5
RANK = 6
LIBRARY_SPECTRA = 7000
PEER = "Orfeo: VCA, then unconstrained unmixing"


def start_up() -> None:
    costs = race({"bare": [[sys.executable, "-c", "pass"]], "help": [[DCPD, "--help"]]}, 3 * REPEATS)
    extra = costs["help"].seconds - costs["bare"].seconds
    row = [
        f"{costs['bare'].seconds:.3f}",
        f"{costs['help'].seconds:.3f}",
        f"{extra:.3f}",
        against(extra, most=0.15),
    ]
    show("Start-up, in seconds", ["Bare Python", "`dcpd --help`", "Difference", "Target"], [row])


def write_library(folder: Path, truth: dcpd_cli.Result) -> Path:
    """The scene's materials among thousands of look-alikes: blends of them, bent at random."""
    rng = np.random.default_rng(0)
    count, bands = LIBRARY_SPECTRA - truth.rank, len(truth.bands)
    blends = rng.dirichlet(np.full(truth.rank, 0.2), count) @ truth.spectra
    bends = np.exp(np.cumsum(rng.normal(0, 0.02, (count, bands)), axis=1))
    names = [f"spectrum {number}" for number in range(LIBRARY_SPECTRA)]
    write_endmembers(
        folder, names, np.vstack([truth.spectra, blends * bends]), truth.bands, truth.wavelengths_nm
    )
    return folder / "endmembers.sli"


def whole_processes(scene: Path, library: Path) -> None:
    flags = {
        "`--init vca --refine none`": ["--init", "vca", "--refine", "none"],
        "`--init h2nmf --refine mpals`": ["--init", "h2nmf", "--refine", "mpals"],
        "the default": [],
        "`--init snpa --refine none`": ["--init", "snpa", "--refine", "none"],
        "`--init fgnsr --refine none`": ["--init", "fgnsr", "--refine", "none"],
        f"`--library` of {LIBRARY_SPECTRA:,} spectra": ["--library", library],
        "`--threads 1`": ["--threads", 1],
    }
    jobs = {name: unmix(scene, "-r", RANK, *words) for name, words in flags.items()}
    if has_orfeo():
        jobs[PEER] = [orfeo_vca(scene, RANK), orfeo_ucls(scene, "vca.tif")]
    else:
        print(f"\n{ORFEO_ADVICE}")
    costs = race(jobs, REPEATS) | race({"`-r 20`": unmix(scene, "-r", 20)}, 1)
    of_orfeo, of_default = (
        dict(zip(flags, (0.6, 1.2, 2.5), strict=False)),
        dict(zip(list(flags)[3:], (1, 1, 2), strict=False)),
    )
    rows = []
    for name, cost in costs.items():
        ratio = cost.seconds / costs[PEER].seconds if PEER in costs else np.nan
        share = cost.seconds / costs["the default"].seconds
        rows.append(
            [
                name,
                f"{cost.seconds:.2f}",
                f"{ratio:.2f}" + (f" ({against(ratio, most=of_orfeo[name])})" if name in of_orfeo else "")
                if PEER in costs
                else "",
                f"{share:.2f}"
                + (f" ({against(share, most=of_default[name])})" if name in of_default else ""),
                f"{cost.peak_mib:.0f}"
                + (f" ({against(cost.peak_mib, most=400)})" if name == "the default" else ""),
            ]
        )
    header = ["Run", "Seconds", "Times Orfeo's", "Times the default's", "Peak MiB"]
    show(
        f"Whole processes on 307 x 307 x 162 int16 at rank {RANK}, with --no-report (median of {REPEATS})",
        header,
        rows,
    )


def main() -> None:
    start_up()
    with tempfile.TemporaryDirectory() as name:
        scene = Path(name)
        truth = dcpd_cli.simulate(scene, rank=RANK, rows=307, cols=307, bands=162, dtype="int16")
        whole_processes(scene, write_library(scene, truth))
        pixels = dcpd_cli.open_cube(scene / "scene.hdr").read().reshape(-1, 162)
    with threadpool_limits(1):
        kernels.passes_against_memory(pixels)
        kernels.nnls_against_spams(pixels, "the simulated scene")
        if SCENES["urban"].path.exists():
            kernels.nnls_against_spams(
                np.tile(SCENES["urban"].open().read().reshape(-1, 162), (16, 1)), "Urban"
            )


if __name__ == "__main__":
    main()

"""Comparisons of what `dcpd unmix` writes."""

import json
import re
import shlex

import numpy as np
import pytest
import scipy.io

from dcpd_cli.io.results.record import read_result
from tests.conftest import ROOT


@pytest.mark.parametrize(
    ("cube", "truth", "rank"),
    [
        ("samson/samson_1.img", "samson/Samson_GT.mat", 3),
        ("samson/samson_1.mat", "samson/Samson_GT.mat", 3),
        ("jasper/jasperRidge2_R198.mat", "jasper/Jasper_GT.mat", 4),
    ],
)
def test_a_benchmark_score_equals_one_computed_by_hand(run, data, tmp_path, cube, truth, rank):
    run("unmix", data / cube, "--endmembers", data / truth, "--no-report", "-o", tmp_path)
    found = json.loads(run("compare", tmp_path, data / truth, "--json", status=1).stdout)
    result, published = read_result(tmp_path), scipy.io.loadmat(data / truth)
    partners = [match["reference_index"] for match in found["matches"]]
    ratios = np.linalg.norm(result.spectra, axis=1) / np.linalg.norm(published["M"], axis=0)[partners]
    shares = result.abundances.reshape(-1, rank, order="F") * ratios
    shares /= shares.sum(axis=1, keepdims=True)
    assert found["abundance_rmse"] == pytest.approx(
        np.sqrt(np.mean((shares - published["A"][partners].T) ** 2))
    )
    transposed = run("compare", tmp_path, data / truth, "--json", "--pixel-order", "row", status=1)
    assert found["abundance_rmse"] < json.loads(transposed.stdout)["abundance_rmse"] / 3


def test_an_exact_mixture_is_recovered_within_the_default_tolerances(run, tmp_path):
    run("simulate", "-o", tmp_path, "--shape", "40x50x30", "--snr", "inf", "--variability", 0)
    run(
        "unmix",
        tmp_path / "scene.hdr",
        "-r",
        5,
        "--init",
        "spa",
        "--refine",
        "none",
        "--no-report",
        "-o",
        tmp_path / "out",
    )
    run("compare", tmp_path / "out", tmp_path / "truth")


def test_the_sample_workflow_passes_a_repeat_and_fails_another_scene(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (ROOT / "sample_configs" / "ci-workflow.yml").read_text()
    variables = dict(re.findall(r"^  ([A-Z_]+): (\S+)", text, re.MULTILINE))
    text = re.sub(r"\$([A-Z_]+)", lambda match: variables[match[1]], text)
    expected, unmix, compare = map(shlex.split, re.findall(r"(?:run:|#   ) +dcpd (.+)", text))
    for seed in (0, 1):
        run("simulate", "-o", "data", "--shape", "20x20x20", "--seed", seed, "--overwrite")
        if seed == 0:
            run(*expected)
        run(*unmix, "--overwrite", "--no-report")
        run(*compare, status=seed)

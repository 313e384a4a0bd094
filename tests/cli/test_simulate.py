import json
import shlex

import numpy as np
import pytest
import rasterio
import spectral.io.envi

from dcpd_cli.io.results.record import read_result
from tests.io.results.samples import names_in

SMALL = ("--shape", "30x41", "--bands", 20, "-r", 3)


@pytest.mark.parametrize("dtype", ["float32", "int16"])
@pytest.mark.parametrize("interleave", ["bsq", "bil", "bip"])
def test_the_truth_describes_the_scene_that_other_programs_read(
    run, tmp_path, monkeypatch, dtype, interleave
):
    monkeypatch.setattr("dcpd_cli.io.results.maps.BLOCK_BYTES", 50_000)
    run("simulate", "-o", tmp_path, *SMALL, "--dtype", dtype, "--interleave", interleave)
    assert names_in(tmp_path) == ["scene.hdr", "scene.img", "truth"]
    image, truth = spectral.io.envi.open(tmp_path / "scene.hdr"), read_result(tmp_path / "truth")
    cube = image.open_memmap().astype(float) / image.scale_factor
    errors = cube - truth.abundances @ truth.spectra
    singular = np.linalg.svd(cube.reshape(-1, 20), compute_uv=False)
    assert truth.relative_error_percent == pytest.approx(
        100 * np.linalg.norm(errors) / np.linalg.norm(cube), 1e-4
    )
    assert truth.lower_bound_percent == pytest.approx(
        100 * np.linalg.norm(singular[3:]) / np.linalg.norm(cube), 1e-4
    )
    np.testing.assert_allclose(truth.residual[..., 0], np.sqrt((errors**2).mean(axis=2)), rtol=1e-3)
    assert image.bands.centers == truth.wavelengths_nm.tolist()
    with (
        rasterio.open(tmp_path / "scene.img") as scene,
        rasterio.open(truth.folder / "abundances.tif") as maps,
    ):
        assert (scene.crs, scene.transform) == (maps.crs, maps.transform)
        first = truth.endmembers[0]
        assert scene.xy(first.row, first.col) == (first.x, first.y)


def test_the_recorded_command_repeats_the_scene_and_another_seed_does_not(run, tmp_path):
    record = json.loads(run("simulate", "-o", tmp_path, *SMALL, "--snr", "inf", "--seed", 4, "--json").stdout)
    scene = (tmp_path / "scene.img").read_bytes()
    again = [*shlex.split(record["command"])[1:], "--overwrite", "-q"]
    assert run(*again).output == ""
    assert (tmp_path / "scene.img").read_bytes() == scene
    run(*again, "--seed", 5)
    assert (tmp_path / "scene.img").read_bytes() != scene


def test_an_earlier_scene_needs_overwrite(run, tmp_path):
    run("simulate", "-o", tmp_path, *SMALL)
    assert "Pass --overwrite" in run("simulate", "-o", tmp_path, *SMALL, status=2).stderr


@pytest.mark.parametrize("name", ["scene.hdr", "scene.img"])
def test_a_real_scene_of_that_name_is_never_replaced(run, tmp_path, name):
    (tmp_path / name).write_text("ENVI\n")
    assert "did not write it" in run("simulate", "-o", tmp_path, "--overwrite", status=2).stderr
    assert names_in(tmp_path) == [name]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("-r 0", "--rank must be from 1"),
        ("-r 9 --bands 8", "Raise --bands"),
        ("--shape 2x2", "holds only 4"),
        ("--shape 10", "ROWSxCOLS"),
        ("--shape 10x10 --rows 11", "--rows gives 11"),
        ("--snr nan", "--snr must be"),
        ("--seed -1", "--seed must be"),
        ("-r 1 --rare-pixels 3", "Raise --rank"),
        ("--shape 99999999999x100000", "the disk has"),
    ],
)
def test_an_impossible_scene_is_refused_and_leaves_nothing(run, tmp_path, arguments, message):
    assert message in run("simulate", "-o", tmp_path / "out", *arguments.split(), status=2).stderr
    assert names_in(tmp_path) == []

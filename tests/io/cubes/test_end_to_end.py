"""One scene, however it was saved, gives one result, and in the right place."""

import json

import numpy as np
import pytest
import rasterio

from dcpd_cli.io.options import flag
from tests.io.cubes import files
from tests.io.cubes.files import COUNTS, FORMATS, MAP_INFO, REFLECTANCE, TRANSFORM, UTM, envi


@pytest.fixture(scope="module")
def unmix(run):
    def unmixed(path, **options):
        """The picked pixels, the endmembers, and the abundance maps with their profile."""
        output = path.parent / "result"
        given = [word for name, value in options.items() for word in (flag(name), value)]
        run("unmix", path, "-r", 3, "-o", output, "--init", "spa", "--refine", "none", "--no-report", *given)
        members = json.loads((output / "result.json").read_text())["endmembers"]
        spectra = np.loadtxt(output / "endmembers.csv", delimiter=",", skiprows=1, usecols=(2, 3, 4))
        with rasterio.open(output / "abundances.tif") as file:
            maps, profile = file.read().transpose(1, 2, 0), file.profile
        return [(member["row"], member["col"]) for member in members], spectra.T, maps, profile

    return unmixed


@pytest.fixture(scope="module")
def clean(unmix, tmp_path_factory):
    return unmix(envi(tmp_path_factory.mktemp("clean")))


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_same_endmembers_and_abundances(unmix, clean, tmp_path, name):
    write, options, mapped = FORMATS[name]
    picks, spectra, maps, profile = unmix(write(tmp_path), **options)
    expected = clean[2]
    if name in ("emit", "aviris-swath"):
        expected, mapped = np.pad(np.rot90(expected), ((1, 1), (1, 1), (0, 0)), constant_values=np.nan), True
    assert picks == clean[0]
    np.testing.assert_allclose(spectra, [REFLECTANCE[pick] for pick in picks], atol=1e-6)
    np.testing.assert_allclose(maps, expected, atol=1e-5)
    if mapped:
        assert (profile["crs"], profile["transform"][:6]) == (UTM, pytest.approx(TRANSFORM))
    else:
        assert profile["crs"] is None and profile["transform"].is_identity


def test_a_window_of_a_rotated_scene_overlays_the_input_as_gdal_reads_it(unmix, tmp_path):
    header = envi(tmp_path, map_info=files.braces([MAP_INFO, "rotation=-43"]))
    picks, spectra, _, profile = unmix(header, window="3:12,2:")
    with rasterio.open(tmp_path / "scene.img") as file:
        a, b, _, d, e, _ = file.transform[:6]
        x, y = file.xy(3, 2, offset="ul")
        assert profile["transform"][:6] == pytest.approx((a, b, x, d, e, y), abs=1e-6)
        assert profile["crs"].to_epsg() == file.crs.to_epsg()
    np.testing.assert_allclose(spectra, [REFLECTANCE[pick] for pick in picks], atol=1e-6)


def test_dead_bands_and_borders_of_fill_change_nothing(unmix, clean, tmp_path):
    padded = np.pad(COUNTS, ((0, 0), (0, 0), (1, 0)), constant_values=-9999)
    padded = np.pad(padded, ((0, 0), (0, 0), (0, 1)), constant_values=-100)
    padded = np.pad(np.pad(padded, ((2, 0), (0, 0), (0, 0))), ((0, 0), (0, 3), (0, 0)), constant_values=-9999)
    picks, spectra, maps, _ = unmix(envi(tmp_path, padded, data_ignore_value=-9999))
    assert [(row - 2, col) for row, col in picks] == clean[0]
    np.testing.assert_allclose(spectra, clean[1], atol=1e-6)
    np.testing.assert_allclose(maps[2:, :-3], clean[2], atol=1e-5)
    assert np.isnan(maps[:2]).all() and np.isnan(maps[:, -3:]).all()

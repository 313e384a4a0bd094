import gzip

import numpy as np
import pytest
import rasterio
from rasterio.crs import CRS

from dcpd_cli.errors import DcpdError
from tests.io.cubes import files
from tests.io.cubes.files import (
    BANDS,
    COUNTS,
    MAP_INFO,
    REFLECTANCE,
    TRANSFORM,
    UTM,
    WAVELENGTHS,
    braces,
    envi,
)
from tests.io.cubes.opening import opened, said

EDITS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "latin-1": lambda text: (text + "description = {Forêt, µm}\n").encode("latin-1"),
    "carriage returns": lambda text: text.replace("\n", "\r"),
    "blank first line": lambda text: "\n" + text,
    "no first word": lambda text: text.removeprefix("ENVI\n"),
    "upper case": str.upper,
    "mixed case": str.title,
    "indented": lambda text: text.replace("\n", "\n\t "),
    "no spaces": lambda text: text.replace(" = ", "="),
    "trailing commas": lambda text: text.replace("}", ",}"),
    "brace on the next line": lambda text: text.replace("{", "\n{"),
    "text after a brace": lambda text: text.replace("}", "} ; checked"),
    "comment in a list": lambda text: text.replace("600.0,", "600.0,\n; the red edge, 5\n"),
    "comment with a brace": lambda text: text.replace("ENVI\n", "ENVI\n; bands = {3\n"),
    "comment after a value": lambda text: text.replace("bands = 12", "bands = 12 ; all"),
    "long line": lambda text: text.replace("ENVI\n", "ENVI\nhistory = {" + "step, " * 4000 + "}\n"),
    "keys in a description": lambda text: text + "description = {made {twice}\nbands = 3\n}\n",
    "no optional keys": lambda text: text.replace("byte order = 0\n", "").replace("header offset = 0\n", ""),
    "empty lists": lambda text: text + "bbl = {}\nfwhm = { }\nsensor type =\n",
}


@pytest.mark.parametrize("edit", EDITS)
def test_ordinary_variants_of_a_header_read_like_a_clean_one(tmp_path, edit):
    cube = opened(envi(tmp_path, interleave="bil", edit=EDITS[edit]))
    np.testing.assert_allclose(cube.read(), REFLECTANCE, atol=1e-6)
    np.testing.assert_allclose(cube.wavelengths_nm, WAVELENGTHS)
    assert (cube.grid.crs, cube.grid.transform, cube.warnings) == (UTM, TRANSFORM, ())


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("kind", files.ENVI_TYPES)
def test_every_type_reads_as_gdal_reads_it(tmp_path, kind, order):
    envi(tmp_path, (COUNTS // 40).astype(order + kind), "bil", reflectance_scale_factor=None)
    with rasterio.open(tmp_path / "scene.img") as file:
        np.testing.assert_array_equal(opened(tmp_path / "scene.img").read(), file.read().transpose(1, 2, 0))


@pytest.mark.parametrize(
    ("name", "header"),
    [
        ("a", "a.hdr"),
        ("a.rfl", "a.HDR"),
        ("a.img", "a.img.hdr"),
        ("A.DAT", "a.hdr"),
        ("v1.2.bsq", "v1.2.hdr"),
    ],
)
def test_either_file_finds_the_other(tmp_path, name, header):
    envi(tmp_path, interleave="bip", name=name, header=header)
    (tmp_path / header).with_suffix(".png").write_bytes(b"a preview")
    for given in (name, header):
        np.testing.assert_allclose(opened(tmp_path / given).read(), REFLECTANCE, atol=1e-6)


def test_a_header_with_two_data_files_is_not_guessed_at(tmp_path):
    envi(tmp_path, name="scene.dat")
    with pytest.raises(DcpdError, match=r"scene\.dat, scene\.img"):
        opened(envi(tmp_path))


@pytest.mark.parametrize("compression", [None, 1])
def test_a_truncated_cube_is_refused_with_both_sizes(tmp_path, compression):
    header = envi(tmp_path, file_compression=compression)
    data = tmp_path / "scene.img"
    data.write_bytes(data.read_bytes()[:-500])
    with pytest.raises(DcpdError, match=r"holds 3,\d{3} bytes, but scene.hdr describes 3,696"):
        opened(header)


def test_a_gzip_file_in_several_parts_is_read_and_a_bad_checksum_is_not(tmp_path):
    header, data = envi(tmp_path, name="scene.img.gz"), COUNTS.transpose(2, 0, 1).tobytes()
    (tmp_path / "scene.img.gz").write_bytes(gzip.compress(data[:1001]) + gzip.compress(data[1001:]))
    np.testing.assert_allclose(opened(header).read(), REFLECTANCE, atol=1e-6)
    packed = bytearray(gzip.compress(data, 0))
    packed[200] ^= 1
    (tmp_path / "scene.img.gz").write_bytes(packed)
    with pytest.raises(DcpdError, match="damaged"):
        opened(header)


def test_a_file_that_is_too_long_is_not_accepted_in_silence(tmp_path):
    assert "308 more" in said(opened(envi(tmp_path, bands=11, wavelength=None)))
    with pytest.raises(DcpdError, match="--dtype"):
        opened(envi(tmp_path, COUNTS.astype("f4"), data_type=2))


@pytest.mark.parametrize(
    ("key", "flag", "value"), [("data_type", "dtype", "int16"), ("interleave", "interleave", "bsq")]
)
def test_a_missing_key_that_changes_the_values_names_its_flag(tmp_path, key, flag, value):
    line = key.replace("_", " ")
    header = envi(tmp_path, edit=lambda text: text.replace(line, "; " + line))
    with pytest.raises(DcpdError, match=f"--{flag}"):
        opened(header)
    np.testing.assert_allclose(opened(header, **{flag: value}).read(), REFLECTANCE, atol=1e-6)


@pytest.mark.parametrize(
    "values", [COUNTS.astype(">i2"), REFLECTANCE.astype(">f4"), REFLECTANCE.astype(">f8")]
)
def test_big_endian_values_with_no_byte_order_are_noticed(tmp_path, values):
    cube = opened(envi(tmp_path, values, byte_order=None))
    np.testing.assert_allclose(cube.read(), REFLECTANCE, atol=1e-6)
    assert "--byte-order" in said(cube)


def test_flags_win_over_the_header(tmp_path):
    header = envi(tmp_path, COUNTS.astype(">i2"), "bip", byte_order=0, edit=lambda t: t.replace("bip", "bsq"))
    cube = opened(header, interleave="bip", byte_order="big", scale_factor=100)
    np.testing.assert_allclose(cube.read(), COUNTS / 100, rtol=1e-6)


def test_major_frame_offsets_read_as_in_gdal_and_minor_ones_are_refused(tmp_path):
    header = envi(tmp_path, interleave="bil", major_frame_offsets="{4, 6}", reflectance_scale_factor=None)
    rows = COUNTS.transpose(0, 2, 1)
    (tmp_path / "scene.img").write_bytes(b"".join(b"head" + row.tobytes() + b"footer" for row in rows))
    with rasterio.open(tmp_path / "scene.img") as file:
        np.testing.assert_array_equal(opened(header).read(), file.read().transpose(1, 2, 0))
    with pytest.raises(DcpdError, match="minor frame offsets"):
        opened(envi(tmp_path, minor_frame_offsets="{2, 0}"))


def test_gains_and_offsets_apply_band_by_band(tmp_path):
    gain, offset = np.linspace(1, 2, BANDS), np.linspace(-5, 5, BANDS)
    header = envi(tmp_path, data_gain_values=braces(gain), data_offset_values=braces(offset))
    np.testing.assert_allclose(opened(header).read(), (COUNTS * gain + offset) / 10000, rtol=1e-6)


def test_a_scale_stated_twice_is_applied_once(tmp_path):
    header = envi(tmp_path, data_gain_values=braces([0.0001] * BANDS))
    np.testing.assert_allclose(opened(header).read(), REFLECTANCE, atol=1e-6)


def test_lists_of_the_wrong_length_are_never_used(tmp_path):
    cube = opened(envi(tmp_path, wavelength="{400, 500}", bbl="{0, 1}"))
    assert (cube.wavelengths_nm, len(cube.used)) == (None, BANDS)
    assert said(cube).count("2 values for 12 bands") == 2
    with pytest.raises(DcpdError, match=r"2 values for 12 bands.*--scale-factor"):
        opened(envi(tmp_path, data_gain_values="{1, 2}"))


@pytest.mark.parametrize(("stored", "written"), [(-9999.9, "-9999.9"), (np.finfo("f4").min, "-3.40282e+38")])
def test_a_float_fill_matches_as_it_is_stored(tmp_path, stored, written):
    values = REFLECTANCE.astype("f4")
    values[1, 2, 3] = stored
    invalid = np.isnan(opened(envi(tmp_path, values, data_ignore_value=written)).read()[..., 0])
    assert np.argwhere(invalid).tolist() == [[1, 2]]


@pytest.mark.parametrize(
    "map_info",
    [
        MAP_INFO + ", rotation=30",
        "UTM, 3.5, 2, 500100, 4100200, 10, 20, 33, South, WGS-84, rotation=-43",
        MAP_INFO + ", rotation=180",
        "UTM, 1, 1, 500100, 4100200, 30, 30, 11, North, North America 1983",
        "Geographic Lat/Lon, 1.5, 1.5, -44.8, -22.9, 0.003, 0.003, WGS-84, units=Degrees",
    ],
)
def test_a_scene_lies_where_gdal_puts_it(tmp_path, map_info):
    grid = opened(envi(tmp_path, map_info=braces([map_info]))).grid
    with rasterio.open(tmp_path / "scene.img") as file:
        assert grid.transform == pytest.approx(file.transform[:6], abs=1e-9)
        assert grid.crs == f"EPSG:{file.crs.to_epsg()}"


def test_what_gdal_overlooks_in_map_info_is_read_with_a_warning(tmp_path):
    cube = opened(envi(tmp_path, map_info="{UTM, 1, 1, 5, 6, 10, 10, 33, S, Rotation = 90}"))
    assert (cube.grid.crs, cube.grid.transform) == ("EPSG:32733", pytest.approx((0, 10, 5, 10, 0, 6)))
    assert "rotation" in said(cube) and "datum" in said(cube)


def test_a_wkt_that_contradicts_map_info_gets_a_warning_on_which_was_used(tmp_path):
    wkt = CRS.from_epsg(32612).to_wkt(version="WKT1_ESRI")
    cube = opened(envi(tmp_path, coordinate_system_string=braces([wkt])))
    assert cube.grid.crs == "EPSG:32612" and "(WKT) was used" in said(cube)
    cube = opened(envi(tmp_path, coordinate_system_string=braces([wkt[:150]])))
    assert cube.grid.crs == UTM and "'map info' was used" in said(cube)


def test_a_system_with_no_epsg_code_stays_wkt(tmp_path):
    wkt = CRS.from_epsg(32611).to_wkt(version="WKT1_ESRI").replace("-117.0", "-116.0").replace("UTM", "TM")
    crs = opened(envi(tmp_path, coordinate_system_string=braces([wkt]))).grid.crs
    assert not crs.startswith("EPSG") and CRS.from_wkt(crs) == CRS.from_wkt(wkt)


def test_no_georeferencing_is_invented(tmp_path):
    for map_info in (None, "{UTM, 1, 1}"):
        grid = opened(envi(tmp_path, map_info=map_info)).grid
        assert (grid.crs, grid.transform) == (None, None)
    assert opened(envi(tmp_path, map_info="{Arbitrary, 1, 1, 0, 0, 2, 2, 0, North}")).grid.crs is None


def test_geo_points_become_gdals_control_points(tmp_path):
    points = "{1.5, 1.5, 37.0, -117.0, 11.5, 1.5, 37.0, -116.9, 1.5, 14.5, 36.9, -117.0}"
    grid = opened(envi(tmp_path, map_info=None, geo_points=points)).grid
    with rasterio.open(tmp_path / "scene.img") as file:
        assert grid.control_points == tuple((p.row, p.col, p.x, p.y) for p in file.gcps[0])


def test_a_raw_cube_is_read_past_a_header_in_an_unknown_syntax(tmp_path):
    data = files.raw(tmp_path)
    (tmp_path / "SCENE.hdr").write_text("14 11 12 2 BIL\n")
    for path in (data, tmp_path / "SCENE.hdr"):
        with pytest.raises(DcpdError, match=r"not an ENVI header.*\n.*--shape"):
            opened(path)
        np.testing.assert_array_equal(
            opened(path, shape="14x11", dtype="int16", interleave="bil").read(), COUNTS
        )


def test_a_library_is_named_as_one(tmp_path):
    (tmp_path / "a.csv").write_text("wavelength,soil,leaf\n400,0.1,0.2\n500,0.2,0.3\n600,0.3,0.3\n")
    for path in (envi(tmp_path, COUNTS[..., :1], file_type="ENVI Spectral Library"), tmp_path / "a.csv"):
        with pytest.raises(DcpdError, match="is a spectral library"):
            opened(path)


def test_a_tiff_does_not_take_the_header_of_the_cube_that_it_was_made_from(tmp_path):
    tiff = files.geotiff(tmp_path, REFLECTANCE, tagged=False)
    header = envi(tmp_path)
    for path in (tiff, header):
        np.testing.assert_allclose(opened(path).read(), REFLECTANCE, atol=1e-6)

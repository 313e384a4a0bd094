import h5py
import numpy as np
import pytest
import rasterio
import scipy.io
from rasterio.crs import CRS

from dcpd_cli.errors import DcpdError
from tests.io.cubes.opening import opened, said


@pytest.mark.parametrize(
    ("name", "scale", "used", "first_nm"),
    [
        ("dlr_hysu/Full.tif", 1e-4, 135, 417.4),
        ("dlr_hysu/Large.tif", 1e-4, 135, 417.4),
        ("emit/emit20250324t221005_jpl_unmix_ex", 1, 244, 381.0055927),
        ("enmap/enmap_potsdam_tile_128_128.tif", 1e-4, 218, 418.24),
        ("enmap/envi", 1, 177, 460),
        ("gdal_envi/aea.dat", 1, 1, None),
        ("gdal_envi/aea_compressed.dat", 1, 1, None),
        ("gdal_envi/envi_rgbsmall_bil.img", 1, 3, None),
        ("gdal_envi/envi_rgbsmall_bip.img", 1, 3, None),
        ("gdal_envi/envi_rgbsmall_bsq.img", 1, 3, None),
        ("gdal_envi/rotation.img", 1, 1, None),
        ("gdal_envi/uint16_envi_bigendian.dat", 1, 1, None),
        ("samson/samson_1.img", 1, 156, 400.938721),
        ("sensors_envi/corn-kernel-hyperspectral.raw", 1, 580, 366.551),
        ("sensors_envi/toy.bil", 1, 4, 423.84),
    ],
)
def test_real_rasters_have_gdals_values_and_place(data, name, scale, used, first_nm):
    cube = opened(data / name)
    assert len(cube.used) == used
    assert (None if cube.wavelengths_nm is None else cube.wavelengths_nm[0]) == first_nm
    with rasterio.open(data / name) as file:
        stored = file.read().transpose(1, 2, 0)[..., cube.used]
        invalid = (stored == file.nodata).any(axis=2) | ~stored.any(axis=2)
        np.testing.assert_allclose(
            cube.read(), np.where(invalid[..., None], np.nan, stored * scale), rtol=1e-6
        )
        assert cube.grid.transform == (pytest.approx(file.transform[:6]) if file.crs else None)
        if name.startswith("samson"):  # GDAL takes its damaged WKT, with an Earth a tenth of the size.
            assert cube.grid.crs == "EPSG:32610" and "'map info' was used" in said(cube)
        elif file.crs:
            assert CRS.from_user_input(cube.grid.crs).to_dict() == file.crs.to_dict()
            assert not cube.warnings


def test_samsons_matrix_is_its_envi_cube(data):
    matrix, image = (opened(data / "samson" / name).read() for name in ("samson_1.mat", "samson_1.img"))
    np.testing.assert_allclose(matrix * 1402, image.clip(0), atol=1e-3)


@pytest.mark.parametrize(
    ("name", "variable", "side", "divisor"),
    [("jasper/jasperRidge2_R198.mat", "Y", 100, 5000), ("urban/urban_undersampled4.mat", "M", 77, 1)],
)
def test_benchmark_matrices_are_column_major(data, name, variable, side, divisor):
    matrix = scipy.io.loadmat(data / name)[variable] / divisor
    cube = opened(data / name, shape="77x77" if side == 77 else None)
    np.testing.assert_allclose(cube.read(), matrix.T.reshape(side, side, -1, order="F"), rtol=1e-6)


def test_urbans_wavelength_table_gives_its_162_kept_bands(data):
    cube = opened(
        data / "urban/urban_undersampled4.mat", shape="77x77", wavelengths=data / "urban/wavelengths.csv"
    )
    table = np.loadtxt(data / "urban/wavelengths.csv", delimiter=",", skiprows=1)
    np.testing.assert_array_equal(cube.wavelengths_nm, table[table[:, 2] == 1, 1])


def test_the_neon_tile(data):
    cube = opened(data / "neon/ex.h5")
    with h5py.File(data / "neon/ex.h5") as file:
        np.testing.assert_allclose(
            cube.read(), file["SJER/Reflectance/Reflectance_Data"][()] / 1e4, rtol=1e-6
        )
    assert (cube.grid.crs, cube.grid.transform) == ("EPSG:32611", (1, 0, 257000, 0, -1, 4112000))


@pytest.mark.parametrize(
    ("name", "shape", "offset", "first_nm"),
    [
        ("HySpexNIR", (13, 384, 288), 2662400, 954.982492),
        ("Im1", (150, 110, 224), 0, 365.913666),
        ("arcgis", (540, 510, 636), 0, 899.59),
        ("chikusei", (240, 240, 128), 0, 362.59),
        ("image_bs_2.bip", (3530, 900, 300), 0, 378.6),
        ("jasperRidge2_F224", (100, 100, 224), 0, 369.850006),
    ],
)
def test_real_headers_describe_their_cubes(data, tmp_path, name, shape, offset, first_nm):
    header = tmp_path / f"{name}.hdr"
    header.write_bytes((data / "headers_only" / header.name).read_bytes())
    with pytest.raises(DcpdError, match=r"data file .* is missing"):
        opened(header)
    with (tmp_path / name).open("wb") as file:
        file.truncate(offset + 2 * int(np.prod(shape)))
    cube = opened(header, window="0:2,0:2")
    assert (cube.source.shape, cube.wavelengths_nm[0], cube.warnings) == (shape, first_nm, ())

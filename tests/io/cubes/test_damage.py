import contextlib
import gzip
import struct
import zlib

import h5py
import numpy as np
import pytest
import rasterio
from hypothesis import given, settings
from hypothesis import strategies as st

from dcpd_cli.errors import DcpdError
from dcpd_cli.io.cubes import open_cube
from tests.io.cubes import files
from tests.io.cubes.opening import opened, said

WORDS = [*"{}=,;\n-.0 ", "nan", "inf", "1e999", "1e-320", "9" * 30, "\0", "é", "bands", "rotation=", "units="]
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 9), st.sampled_from(WORDS)), min_size=1, max_size=4
)


def mutated(text, edits):
    for place, length, word in edits:
        start = int(place * len(text))
        text = text[:start] + word + text[start + length :]
    return text


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("damage")


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=250)
@given(EDITS)
def test_a_mutated_header_gives_a_cube_or_our_own_error(folder, edits):
    lists = dict.fromkeys(("bbl", "fwhm", "data_gain_values"), files.braces([1] * 12))
    header = files.envi(folder, data_ignore_value=-9999, edit=lambda text: mutated(text, edits), **lists)
    with contextlib.suppress(DcpdError):
        cube = opened(header)
        assert cube.read().shape == (cube.rows, cube.cols, len(cube.used))


@settings(max_examples=100)
@given(EDITS)
def test_a_mutated_wavelength_file_gives_wavelengths_or_our_own_error(folder, edits):
    text = "band,wavelength,fwhm\n" + "".join(f"{n},{400 + n}.5,9\n" for n in range(12))
    (folder / "bands.csv").write_text(mutated(text, edits), encoding="utf-8")
    with contextlib.suppress(DcpdError):
        assert opened(files.npy(folder), wavelengths=folder / "bands.csv").wavelengths_nm.shape == (12,)


@pytest.mark.parametrize(
    "name", ["npy", "mat-cube", "mat-zhu", "mat73-zhu", "geotiff-tiled", "emit", "neon", "netcdf3"]
)
@pytest.mark.parametrize("share", [0, 0.001, 0.1, 0.6])
def test_a_truncated_file_is_refused(tmp_path, name, share):
    path = files.FORMATS[name][0](tmp_path)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(DcpdError, match=path.name):
        open_cube(path)


@pytest.mark.parametrize("name", ["npy", "mat-struct", "mat-zhu", "geotiff", "netcdf3"])
def test_damaged_bytes_give_a_cube_or_our_own_error(tmp_path, name):
    path = files.FORMATS[name][0](tmp_path)
    sound, rng, refused = np.fromfile(path, "u1"), np.random.default_rng(0), 0
    for _ in range(40):
        damaged = sound.copy()
        damaged[rng.integers(0, 260, 3)] = rng.integers(0, 256, 3)
        damaged.tofile(path)
        try:
            opened(path).read()
        except DcpdError:
            refused += 1
    assert refused > 0


def test_files_that_claim_far_more_than_they_hold_are_refused_unread(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("cube", (30000, 30000, 100), "f4", chunks=True)
    profile = {
        "height": 30000,
        "width": 30000,
        "count": 9,
        "dtype": "int16",
        "tiled": True,
        "sparse_ok": True,
    }
    rasterio.open(tmp_path / "a.tif", "w", **profile).close()
    matrix = struct.pack("<II", 14, 2**31)
    packed = zlib.compress(matrix + bytes(10**6))
    head = b"MATLAB 5.0".ljust(124) + b"\0\1IM"
    (tmp_path / "a.mat").write_bytes(head + struct.pack("<II", 15, len(packed)) + packed)
    files.envi(tmp_path, lines=10**6, samples=10**6)
    files.envi(tmp_path, name="z.img", header="z.hdr", lines=10**6, samples=10**6, file_compression=1)
    (tmp_path / "z.img").write_bytes(gzip.compress(bytes(10**6)))
    for name in ("a.h5", "a.tif", "a.mat", "scene.hdr", "z.hdr"):
        with pytest.raises(DcpdError, match=r"holds [\d,]+ bytes"):
            open_cube(tmp_path / name)


def test_limits_are_named(tmp_path):
    with pytest.raises(DcpdError, match="limit of 10,000 bands"):
        open_cube(files.npy(tmp_path, np.ones((2, 2, 10_001), "u1")))


def test_an_array_of_objects_is_refused_without_unpickling(tmp_path):
    class Witness:
        def __reduce__(self):
            return open, (str(tmp_path / "unpickled"), "w")

    with pytest.raises(DcpdError, match="object"):
        open_cube(files.npy(tmp_path, np.full((2, 2, 2), Witness())))
    assert not (tmp_path / "unpickled").exists()


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize(
    "damage",
    [
        (b"<Item ", b"<It\xbcm "),
        (b"</Item>", b"</Itex>"),
        (b"<GDALMetadata>", b"\0GDALMetadata>"),
        (b"</GDALMetadata>", b" " * 15),
        (b'"wavelength"', b'"wavel?ngth"'),
    ],
)
def test_damaged_tiff_tags_give_a_warning_and_no_traceback(tmp_path, capfd, damage):
    path = files.geotiff(tmp_path)
    path.write_bytes(path.read_bytes().replace(*damage, 1))
    cube = opened(path)
    assert cube.wavelengths_nm is None and "--wavelengths" in said(cube)
    assert "Error" not in capfd.readouterr().err


def test_a_tiff_that_lost_only_its_last_tags_is_refused(tmp_path):
    path = files.geotiff(tmp_path)
    with rasterio.open(path, "r+") as file:  # This moves the tags to the end.
        file.update_tags(remark="x" * 500)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(DcpdError, match="cut short"):
        open_cube(path)


def test_a_short_esri_file_is_held_against_its_header(tmp_path):
    path = files.esri(tmp_path)
    for data in tmp_path.glob("*.bi?"):
        data.write_bytes(bytes(100))
    with pytest.raises(DcpdError, match=r"\.hdr describes"):
        open_cube(path)

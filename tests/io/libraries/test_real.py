"""Public libraries, against what other readers make of them."""

import numpy as np
import pytest
from scipy.io import loadmat
from spectral.io import envi

from dcpd_cli.io.libraries import align_library, class_labels, looks_like_library, read_library


@pytest.mark.parametrize(
    ("name", "shape", "first_name", "first_nm", "first_value", "classes"),
    [
        ("dlr_hysu/DLR_HySU_SVC_ASCII.txt", (6, 135), "Mean SVC 'Bitumen'", 417.4, 658.599365, 0),
        ("emit/basic_endmember_library.csv", (5, 224), "SOIL", 365.92981, 0, 3),
        ("lib_text/a.spectrum.txt", (1, 561), "Construction Concrete", 300, 0.0882, 0),
        ("lib_text/b.spectrum.txt", (1, 2151), "lichen off trees", 350, 0.01471, 0),
        ("lib_text/excel_csv_example.csv", (6, 2151), "BAPI_1_Old", 350, 0.029907192, 0),
        ("lib_text/ribb00001.asd.txt", (1, 2151), "ribb00001.asd", 350, 0.98379368955811, 0),
        ("lib_text/soil.*.spectrum.txt", (1, 2844), "Pale brown silty loam", 14011.2, 0.016553, 0),
        ("lib_usgs/USGS_1995_Library.mat", (498, 224), "Acmite NMNH133746", 383.15, 0.04158624, 0),
        ("mat73/bundles.mat", (50, 144), "spectrum 1", None, 0.01179851, 5),
    ],
)
def test_real_library_opens(data, name, shape, first_name, first_nm, first_value, classes):
    (path,) = data.glob(name)
    library = read_library(path)
    assert looks_like_library(path) and library.warnings == ()
    assert library.spectra.shape == shape and library.names[0].startswith(first_name)
    assert library.spectra[0, 0] == pytest.approx(first_value, rel=1e-6)
    assert (first_nm and library.wavelengths_nm[0]) == pytest.approx(first_nm)
    assert len(set(class_labels(library, None) or ())) == classes


@pytest.mark.parametrize(
    ("header", "column", "label"),
    [
        ("lib_earthlib/optimized.sli.hdr", "LEVEL_2", "bare"),
        ("lib_envi/library_berlin.hdr", "level_3", "roof"),
        ("lib_usgs/usgs_minerals.hdr", None, None),
    ],
)
def test_envi_libraries_agree_with_spectral_python(data, header, column, label):
    library, theirs = read_library(data / header), envi.open(data / header)
    np.testing.assert_array_equal(library.spectra, theirs.spectra)
    np.testing.assert_allclose(library.wavelengths_nm, np.multiply(theirs.bands.centers, 1000))
    assert [name.split() for name in library.names] == [name.split() for name in theirs.names]
    assert (class_labels(library, column) or [None])[0] == label


@pytest.mark.parametrize(
    ("name", "variable", "last"),
    [
        ("jasper/Jasper_GT.mat", "M", "4-road"),
        ("samson/Samson_GT.mat", "M", "3-water"),
        ("urban/end4_groundTruth.mat", "M", "4-Roof"),
        ("urban/end6_groundTruth.mat", "M", "6-Dirt"),
        ("urban/spectral_library_urban.mat", "A", "Dirt 164"),
    ],
)
def test_matlab_libraries_agree_with_scipy(data, name, variable, last):
    library = read_library(data / name)
    np.testing.assert_array_equal(library.spectra, loadmat(data / name)[variable].T)
    assert library.names[-1] == last and looks_like_library(data / name) and library.warnings == ()


def test_urban_library_has_its_classes(data):
    labels = class_labels(read_library(data / "urban/spectral_library_urban.mat"), None)
    assert (labels[68], labels[69], labels.count("Roof")) == ("Asphalt", "Grass", 118)


def test_real_cubes_are_not_libraries(data):
    for pattern in (
        "*/*.tif",
        "gdal_envi/*",
        "sensors_envi/*",
        "neon/*",
        "*/samson_1*",
        "*/*R198*",
        "*/urban_u*",
    ):
        assert not any(map(looks_like_library, data.glob(pattern))), pattern


@pytest.mark.parametrize(
    "name", ["emit/basic_endmember_library.csv", "lib_earthlib/optimized.sli", "lib_envi/library_berlin.sli"]
)
def test_real_water_vapour_gaps_are_not_bridged(data, name):
    nm = np.array([850.0, 905, 1250, 1400, 1650, 1880, 2200])
    aligned = align_library(
        read_library(data / name), bands=7, used=np.arange(7), wavelengths_nm=nm, fwhm_nm=None, cube_name="c"
    )
    assert nm[aligned.used].tolist() == [850, 905, 1250, 1650, 2200]

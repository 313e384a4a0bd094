import h5py
import numpy as np
import pytest
from scipy.io import savemat

from dcpd_cli.errors import DcpdError
from dcpd_cli.io.libraries import class_labels, looks_like_library, read_library
from dcpd_cli.io.results.tables import write_endmembers
from tests.io.libraries.samples import (
    NAMES,
    NM,
    SPECTRA,
    assert_is_the_sample,
    ecostress,
    envi_plot,
    in_columns,
    lines,
    usgs,
    write_sli,
)


@pytest.mark.parametrize("data", ["lib.sli", "lib", "lib.dat"])
def test_envi_library_opens_by_header_or_data_file(tmp_path, data):
    header = write_sli(tmp_path, SPECTRA.astype(">f8"), data=data, offset=7)
    for path in (header, tmp_path / data):
        assert looks_like_library(path)
        assert_is_the_sample(read_library(path))


def test_envi_scale_ignore_value_and_bad_bands_are_applied(tmp_path):
    stored = np.full((3, len(NM)), 2500, "<i2")
    stored[1, 4] = -1
    extra = f"reflectance scale factor = 10000\ndata ignore value = -1\nbbl = {{0{', 1' * 29}}}"
    expected = np.full(stored.shape, 0.25)
    expected[:, 0] = expected[1, 4] = np.nan
    np.testing.assert_array_equal(read_library(write_sli(tmp_path, stored, 2, extra=extra)).spectra, expected)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("lines = 4", "holds 720 bytes, but lib.hdr describes 960"),
        ("data type = 4", "describes only 360"),
        ("lines = 900000000000", "over the limit of 1,000,000"),
        ("samples = 900000", "over the limit of 100,000"),
        ("samples = 90000\nlines = 90000", "values, over the limit"),
        ("fwhm = {1, 2}", "2 values for 30 bands"),
    ],
)
def test_envi_header_that_does_not_fit_its_data_is_refused(tmp_path, extra, message):
    with pytest.raises(DcpdError, match=message):
        read_library(write_sli(tmp_path, extra=extra))


def test_envi_names_that_do_not_line_up_are_not_used(tmp_path):
    library = read_library(write_sli(tmp_path, names=["soil, dry", "grass", "water"]))
    assert library.names[0] == "spectrum 1"
    assert "4 names for 3 spectra" in library.warnings[0]


@pytest.mark.parametrize(
    "text",
    [
        "spectra names,class\ndry soil,a\ngrass,b\nwater 2,c\n",
        "My labels\n\nclass;name\nc;Water 2\na;dry soil\nb;grass\nz;absent\n",
        "class\na\nb\nc\n",
        "Sample,Cover\nname,class\ndry soil,a\ngrass,b\nwater 2,c\n",
        "id\tclass\n1\ta\n2\tb\n3\tc\n",
        "name,class\ndry soil,a\ngras,b\nwater 2,c\n",
    ],
)
def test_labels_beside_an_envi_library_follow_its_spectra(tmp_path, text):
    (tmp_path / "lib.csv").write_text(text, encoding="utf-16")
    library = read_library(write_sli(tmp_path))
    assert class_labels(library, None) == ("a", "b", "c")
    assert library.warnings == ()
    with pytest.raises(DcpdError, match=r"lib\.hdr"):
        read_library(tmp_path / "lib.csv")


def test_labels_that_cannot_be_matched_are_left_out_with_a_warning(tmp_path):
    (tmp_path / "lib.csv").write_text("class\na\nb\n")
    library = read_library(write_sli(tmp_path))
    assert class_labels(library, None) is None
    assert "2 rows for 3 spectra" in library.warnings[0]


@pytest.mark.parametrize("nm", [NM + 1 / 8, None])
@pytest.mark.parametrize("name", ["", "endmembers.csv", "endmembers.sli"])
@pytest.mark.parametrize(
    "names", [["=1+1", "band", "'-x"], ["7"], ["400", "410", "420"], ["a;b", "index", "#"]]
)
def test_our_own_endmembers_read_back_exactly(tmp_path, nm, name, names):
    spectra = np.random.default_rng(0).normal(size=(len(names), len(NM)))
    bands = np.arange(len(NM)) * 2 + 3
    write_endmembers(tmp_path, names, spectra, bands, nm)
    library = read_library(tmp_path / name)
    np.testing.assert_array_equal(library.spectra, spectra)
    np.testing.assert_array_equal(library.band_numbers, bands)
    np.testing.assert_array_equal(library.wavelengths_nm, nm)
    assert library.names == tuple(names)
    assert library.warnings == () and not library.labels


def test_envi_plot_loses_only_the_styles_of_its_names(read):
    assert_is_the_sample(read(envi_plot()))
    assert_is_the_sample(read(envi_plot().replace(" ", "\xa0")))
    assert_is_the_sample(read(envi_plot().replace("0.", "0,")))
    with pytest.raises(DcpdError, match="line 35 should have 4 values, but has 3"):
        read(envi_plot()[:-9])


def test_ecostress_percent_and_descending_micrometres(read):
    library = read(ecostress(nm=NM[::-1]))
    np.testing.assert_allclose(library.spectra, SPECTRA[:1])
    np.testing.assert_allclose(library.wavelengths_nm, NM[::-1])
    assert library.names == ("Basalt",)
    assert "cut short" in read(ecostress().rsplit("\n", 3)[0]).warnings[0]


def test_field_spectrometers_give_their_reflectance(read):
    sig = (
        "/*** Spectra Vista SIG Data ***/\nname= a.sig\ndata= \n400.5  800  80  10.0\n402.0  900  180  20.0\n"
    )
    sed = "Version: 2.2\nData:\nWvl\tRad. (Ref.)\tRad.\tReflect. %\n400.5\t8\t0.8\t10\n402\t9\t1.8\t20\n"
    for library in (read(sig, name="a.sig"), read(sed, name="a.sed")):
        assert (library.spectra.tolist(), library.wavelengths_nm.tolist()) == ([[0.1, 0.2]], [400.5, 402])


def test_usgs_archive_finds_each_spectrometers_wavelengths(tmp_path):
    chapter = tmp_path / "ChapterM_Minerals"
    for path, title, values in [
        (tmp_path / "s_Wavelengths_BECK.txt", "Wavelengths BECK 0.2-3.0 microns", NM / 1000),
        (tmp_path / "s_Wavelengths_ASD.txt", "Wavelengths ASD 0.35-2.5 microns", NM / 1000 + 0.01),
        (tmp_path / "s_Bandpass_(FWHM)_BECK.txt", "Bandpass (FWHM) BECK in microns", [0.005] * 30),
        (tmp_path / "errorbars" / "e.txt", "errorbars for Topaz BECKa AREF", SPECTRA[2]),
        (chapter / "a.txt", "Kaolinite CM9     BECKb AREF", [-1.23e34, *SPECTRA[0, 1:]]),
        (chapter / "b.txt", "Topaz HS184.3B  ASDFRa AREF", SPECTRA[1]),
    ]:
        path.parent.mkdir(exist_ok=True)
        path.write_text(usgs(title, values))
    one = read_library(chapter / "a.txt")
    np.testing.assert_allclose(one.spectra[0], [np.nan, *SPECTRA[0, 1:]])
    assert (one.wavelengths_nm == NM).all() and (one.fwhm_nm == 5).all()
    for folder in (tmp_path, chapter):
        assert looks_like_library(folder)
        both = read_library(folder)
        assert both.names == ("Kaolinite CM9", "Topaz HS184.3B") and both.warnings == ()
        assert both.labels["chapter"] == ("Minerals", "Minerals")
        np.testing.assert_allclose(both.spectra[1, np.isin(both.wavelengths_nm, NM + 10)], SPECTRA[1])


def test_folder_keeps_each_spectrum_within_its_range_and_reports_bad_files(tmp_path):
    (tmp_path / "a.spectrum.txt").write_text(ecostress())
    (tmp_path / "a.ancillary.txt").write_text("Chemistry: SiO2 50")
    (tmp_path / "b.spectrum.txt").write_text(ecostress("Ice", NM[:9] + 5, SPECTRA[1, :9], "water"))
    (tmp_path / "leaf.csv").write_text(lines(row[:2] for row in in_columns(names=["Reflectance"])))
    (tmp_path / "notes.txt").write_text("Measured at noon")
    library = read_library(tmp_path)
    assert library.names == ("Basalt", "Ice", "leaf")
    assert class_labels(library, None) == ("rock", "water", "unlabelled")
    expected = np.interp(library.wavelengths_nm, NM[:9] + 5, SPECTRA[1, :9], np.nan, np.nan)
    np.testing.assert_allclose(library.spectra[1], expected)
    assert len(library.warnings) == 1 and "1 file ('notes.txt')" in library.warnings[0]


def test_hysupp_file_is_a_cube_that_also_holds_two_libraries(tmp_path):
    path = tmp_path / "scene.mat"
    labels = np.array(NAMES[:2], object)
    savemat(path, {"Y": np.ones((30, 64)), "D": SPECTRA.T, "E": SPECTRA[:2].T, "M": 3, "labels": labels})
    assert not looks_like_library(path) and looks_like_library(path, "D")
    assert_is_the_sample(read_library(path), None, None)
    assert read_library(path, variable="E").names == NAMES[:2]


@pytest.mark.parametrize("matrix", [SPECTRA, SPECTRA.T])
def test_matlab_matrix_is_oriented_by_its_companions(tmp_path, matrix):
    path = tmp_path / "own.mat"
    savemat(path, {"R": matrix, "wavelengths": NM, "names": np.array(NAMES), "class": [1, 1, 2]})
    assert looks_like_library(path)
    assert_is_the_sample(library := read_library(path))
    assert class_labels(library, None) == ("1", "1", "2") and library.warnings == ()


def test_matlab_file_with_several_unknown_matrices_lists_them(tmp_path):
    savemat(tmp_path / "two.mat", {"P": SPECTRA, "Q": SPECTRA})
    with pytest.raises(DcpdError, match=r"P \(3 x 30\), Q"):
        read_library(tmp_path / "two.mat")


def test_npy_has_one_atom_a_row_and_is_never_unpickled(tmp_path):
    np.save(path := tmp_path / "atoms.npy", SPECTRA)
    assert_is_the_sample(read_library(path), None, None)
    np.save(path, np.array([{}], object))
    with pytest.raises(DcpdError, match="type object"):
        read_library(path)


def test_a_file_of_wavelengths_and_a_unit_win_over_the_library(tmp_path):
    np.save(path := tmp_path / "atoms.npy", SPECTRA)
    (bands := tmp_path / "bands.txt").write_text(lines(NM[:, None] * 10))
    library = read_library(path, wavelengths=bands, wavelength_units="angstrom")
    assert_is_the_sample(library, None)
    assert bands in library.files
    bands.write_text(lines(NM[1:, None]))
    with pytest.raises(DcpdError, match=r"29.*30"):
        read_library(path, wavelengths=bands)


def test_cubes_and_other_files_are_not_libraries(tmp_path):
    np.save(tmp_path / "cube.npy", np.ones((2, 3, 4)))
    savemat(tmp_path / "cube.mat", {"M": np.ones((30, 400))})
    (tmp_path / "cube.hdr").write_text("ENVI\nsamples = 2\nlines = 2\nbands = 3\ndata type = 1\n")
    (tmp_path / "cube.img").write_bytes(b"1,2\n3,4\n5,6\n")
    (tmp_path / "mosaic.vrt").write_text('<VRTDataset rasterXSize="2">\n</VRTDataset>')
    h5py.File(tmp_path / "scene.h5", "w").close()
    for path in [*tmp_path.iterdir(), tmp_path, tmp_path / "absent.csv"]:
        assert not looks_like_library(path), path
    for name, message in [
        ("cube.img", "describes an image"),
        ("scene.h5", "not a spectral"),
        ("x", "No such"),
    ]:
        with pytest.raises(DcpdError, match=message):
            read_library(tmp_path / name)


def test_splib06_text_gives_its_reflectance_without_deleted_channels(read):
    legend = "USGS Digital Spectral Library splib06a\n\nline 17 to end: 3 columns\n" + "-" * 52
    rows = [(nm / 1000, value, 0.002) for nm, value in zip(NM, SPECTRA[0], strict=True)]
    rows += [(1.1, "-1.23e34", 0), (1.2, "*" * 15, 0), ("-1.23e34", 0.5, 0)]
    library = read(f"{legend}\nDry Soil X1   W1R1Ba AREF\ncopy of r 10\n{lines(rows, '  ')}", name="a.asc")
    assert library.names == ("Dry Soil X1",)
    np.testing.assert_allclose(library.wavelengths_nm, [*NM, 1100, 1200])
    np.testing.assert_allclose(library.spectra, [[*SPECTRA[0], np.nan, np.nan]])


@pytest.mark.parametrize("cell", ["", "#REF!", "about 400"])
def test_a_first_band_with_no_wavelength_is_not_lost_in_silence(read, cell):
    library = read(f"wavelength,a,b\n{cell},0.1,0.2\n410,0.2,0.3\n420,0.3,0.1\n430,0.5,0.2\n")
    assert any("line 2" in warning for warning in library.warnings)

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dcpd_cli.errors import DcpdError
from dcpd_cli.io.libraries import class_labels, read_library
from tests.io.libraries.samples import NAMES, NM, SPECTRA, assert_is_the_sample, in_columns, in_rows, lines

COLUMNS, ROWS = in_columns(), in_rows()


def beside(table, title, cells, at=0):
    return [[*row[:at], cell, *row[at:]] for row, cell in zip(table, [title, *cells], strict=False)]


def quoted(table):
    return [[f'"{cell}"' for cell in row] for row in table]


SAVINGS = {
    "plain": lines,
    "tabs": lambda table: lines(table, "\t"),
    "bars": lambda table: lines(table, "|"),
    "padded": lambda table: lines(table, " , "),
    "semicolons": lambda table: lines(table, ";"),
    "decimal commas": lambda table: lines(table, ";").replace(".", ","),
    "tabs and decimal commas": lambda table: lines(table, "\t").replace(".", ","),
    "quoted": lambda table: lines(quoted(table)),
    "quoted decimal commas": lambda table: lines(quoted(table)).replace(".", ","),
    "quoted with spaces": lambda table: lines(quoted(table), " "),
    "Excel's hint": lambda table: "sep=;\n" + lines(table, ";"),
    "titles": lambda table: "Field campaign, 2021\nOperator: A,,,\n\n" + lines(table),
    "comments": lambda table: "# made, by hand\n" + lines(table[:2]) + "# 1,2,3\n" + lines(table[2:]),
    "header as comment": lambda table: "# " + lines(table) if table[0][0] == "wavelength" else lines(table),
    "empty rows": lambda table: lines(table[:2]) + ",,,\n\n" + lines(table[2:]) + ",,,\n",
    "trailing separator": lambda table: lines([*row, ""] for row in table),
    "trailing separator below the header": lambda table: lines([table[0], *([*r, ""] for r in table[1:])]),
    "empty first column": lambda table: lines(["", *row] for row in table),
    "footer": lambda table: lines(table) + "\nExported on Monday\n",
    "header twice": lambda table: lines([*table[:3], table[0], *table[3:]]),
    "pandas index": lambda table: lines(beside(table, "", range(99))),
    "pandas index twice": lambda table: lines(beside(beside(table, "Unnamed: 0", range(99)), "", range(99))),
    "R row names": lambda table: lines([table[0], *beside(table, "", range(1, 99))[1:]]),
    "old Mac": lambda table: lines(table).replace("\n", "\r"),
}


@pytest.mark.parametrize("table", [COLUMNS, ROWS], ids=["columns", "rows"])
@pytest.mark.parametrize("saving", SAVINGS)
def test_every_way_of_saving_a_table_gives_the_same_library(read, table, saving):
    library = read(SAVINGS[saving](table))
    assert_is_the_sample(library)
    assert library.warnings == ()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_units_in_the_header_survive_any_encoding(read, encoding):
    library = read(lines(in_columns("Wavelength (µm)", NM / 1000)), encoding)
    assert_is_the_sample(library)
    assert library.notes == ()


@pytest.mark.parametrize(
    "title",
    [
        "WVL",
        "wavelength_nm",
        "Wellenlänge [nm]",
        "lambda",
        "nm",
        "Band",
        "",
        "x",
        "Band center (nm)",
        "Wavelength（nm）",
    ],
)
def test_the_column_of_wavelengths_may_have_many_titles(read, title):
    assert_is_the_sample(read(lines(in_columns(title))))


@pytest.mark.parametrize("form", ["X{:g}", "{:g} nm", "{:.2f}nm", "wl_{:g}", "Band 1 ({:g} nm)", "Refl.{:g}"])
@pytest.mark.parametrize("corner", ["name", "", "Wavelength", "Specimen"])
def test_bands_across_may_have_many_titles(read, form, corner):
    assert_is_the_sample(read(lines(in_rows(corner, form))))


def test_wavenumbers_become_wavelengths(read):
    library = read(lines(in_columns("Wavenumber (cm-1)", NM)))
    np.testing.assert_allclose(library.wavelengths_nm, 1e7 / NM)


@pytest.mark.parametrize(
    "names", [("1", "2", "3"), ("500", "600", "700"), ("B1", "B2", "B3"), ("a", "a", "a")]
)
@pytest.mark.parametrize("title", ["wavelength", ""])
def test_spectra_in_columns_may_be_numbered_or_share_a_name(read, names, title):
    assert_is_the_sample(read(lines(in_columns(title, names=names))), names)


@pytest.mark.parametrize("corner", ["id", "wavelength", ""])
def test_spectra_in_rows_may_be_numbered(read, corner):
    table = beside([row[1:] for row in in_rows()], corner, ["007", "12", "9"])
    assert_is_the_sample(read(lines(table)), ["007", "12", "9"])


@pytest.mark.parametrize("axis", [NM, NM / 1000])
def test_shuffled_wavelengths_keep_their_values(read, axis):
    order = np.random.default_rng(0).permutation(len(NM))
    rows = [[row[0], *np.array(row[1:])[order]] for row in in_rows("Specimen", axis=axis)]
    for table in (rows, [in_columns()[0], *(in_columns(axis=axis)[1 + index] for index in order)]):
        library = read(lines(table))
        np.testing.assert_array_equal(library.spectra, SPECTRA[:, order])
        np.testing.assert_allclose(library.wavelengths_nm, NM[order])


def test_metadata_on_both_sides_of_the_bands_become_labels(read):
    table = beside(beside(ROWS, "level_1", "aab"), "Latitude", [34.1, 34.2, 34.3])
    library = read(lines(beside(beside(table, "level_2", "xyz", 99), "2013", [5, 6, 7])))
    assert_is_the_sample(library)
    assert library.labels["Latitude"] == ("34.1", "34.2", "34.3")
    assert class_labels(library, None) == ("a", "a", "b")
    assert class_labels(library, "Level 2") == ("x", "y", "z")
    with pytest.raises(DcpdError, match=r"no label column 'kind'.*'level_1'"):
        class_labels(library, "kind")


def test_rows_of_labels_around_the_header_are_read(read):
    table = [
        ["site", "a", "b", "c"],
        COLUMNS[0],
        ["class", "soil", "", "water"],
        ["depth", 1, 2, 3],
        *COLUMNS[1:],
    ]
    library = read(lines(table))
    assert_is_the_sample(library)
    assert class_labels(library, None) == ("soil", "unlabelled", "water")


def test_names_above_a_header_of_quantities_are_the_names(read):
    assert_is_the_sample(read(lines([["", *NAMES], ["Wavelength", *["Reflectance"] * 3], *COLUMNS[1:]])))


def test_widths_band_numbers_and_flags_are_not_spectra(read):
    table = beside(beside(COLUMNS, "FWHM (nm)", [9.5] * 99, 1), "Band", range(3, 99))
    library = read(lines(beside(table, "bbl", [1, 0, *[1] * 99], 99)))
    assert library.names == NAMES
    assert (library.fwhm_nm == 9.5).all() and library.band_numbers[0] == 3
    assert np.isnan(library.spectra).all(axis=0).tolist() == [False, True, *[False] * 28]
    library = read(lines([ROWS[0], ["fwhm", *[9.5] * len(NM)], *ROWS[1:]]))
    assert_is_the_sample(library)
    assert (library.fwhm_nm == 9.5).all()


def test_tables_without_a_header(read):
    assert_is_the_sample(read(lines(COLUMNS[1:], "  ")), None)
    assert_is_the_sample(read(lines(row[1:] for row in ROWS)), None)
    assert_is_the_sample(read(lines(ROWS[1:])), nm=None)


def test_tables_without_wavelengths(read):
    assert_is_the_sample(read(lines(row[1:] for row in COLUMNS)), nm=None)
    assert_is_the_sample(read(lines(in_columns("", range(len(NM))))), nm=None)
    for library in (
        read(lines(in_columns("band", range(5, 35)))),
        read(lines(in_rows("name", "b{}", range(5, 35)))),
    ):
        assert_is_the_sample(library, nm=None)
        assert library.band_numbers.tolist() == list(range(5, 35))


@pytest.mark.parametrize("matrix", [SPECTRA, SPECTRA.T], ids=["rows", "columns"])
def test_a_bare_matrix_is_oriented_with_a_warning(read, matrix):
    from_pandas = [["", *range(matrix.shape[1])], *([index, *row] for index, row in enumerate(matrix))]
    for table in (matrix, from_pandas):
        library = read(lines(table))
        assert_is_the_sample(library, None, None)
        assert "which way" in library.warnings[0]


def test_one_value_a_row_is_gathered_by_name(read):
    rows = [[n, "x", w, v] for n, s in zip(NAMES, SPECTRA, strict=True) for w, v in zip(NM, s, strict=True)]
    assert_is_the_sample(read(lines([["sample", "site", "wavelength", "reflectance"], *rows])))
    with pytest.raises(DcpdError, match="repeats its wavelengths"):
        read(lines([["wavelength", "reflectance"], *(row[2:] for row in rows)]))


def test_each_spectrum_may_have_its_own_column_of_wavelengths(read):
    library = read("wl,a,wl,b\n400,0.1,405,0.5\n410,0.2,415,0.7\n420,0.3,,\n")
    assert library.wavelengths_nm.tolist() == [400, 405, 410, 415, 420]
    np.testing.assert_allclose(
        library.spectra, [[0.1, 0.15, 0.2, 0.25, 0.3], [np.nan, 0.5, 0.6, 0.7, np.nan]]
    )


@pytest.mark.parametrize("mark", ["", "NA", "nan", "#N/A", "-", "-9999", "-1.23e34", "inf"])
def test_marks_of_a_missing_value_become_nan(read, mark):
    for text in (f"wl,a,b\n400,{mark},{mark}\n410,0.3,0.4\n", f"name,400,410\na,{mark},0.3\nb,{mark},0.4\n"):
        np.testing.assert_array_equal(read(text).spectra, [[np.nan, 0.3], [np.nan, 0.4]])


@pytest.mark.parametrize(
    "rows",
    [
        '999,0.5\n"1,000","1,234.5"',
        "999;0,5\n1.000;1.234,5",
        "999;0,5\n1 000;1\xa0234,5",
        "999\t50%\n1000\t1.2345D3",
    ],
)
def test_numbers_as_spreadsheets_format_them(read, rows):
    library = read(f"wl{rows[3]}a\n{rows}\n")
    assert library.wavelengths_nm.tolist() == [999, 1000]
    assert library.spectra.tolist() == [[0.5, 1234.5]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("wl,a\n400,0.1\n410,O.2\n420,0.3\n", "line 3, column 2: 'O.2' is not a number"),
        ("wl,a\n400,0.1\n41O,0.2\n420,0.3\n", "line 3 has values, but '41O'"),
        ("wl,a\n400,0,1\n410,0,2\n420,0,3\n", "line 2 has 3 cells, but line 1 has 2"),
        ("name,400,410\nsoil,0.1,0.2\ngrass, dry,0.1,0.2\n", "line 3 has 4 cells"),
        ("wl a b\n400 0.1 0.2\n410 0.1\n420 0.1 0.2\n", "line 3 has 2 cells"),
        ("wl\ta\n400\t987\n410\t1,234\n", "could be a decimal or a number of thousands"),
        (",400,410,420\n500,1,2,3\n510,4,5,6\n520,7,8,9\n", "both the first row and the first column"),
        ("name,400,410\n", "no values"),
        ("", "no rows of numbers"),
    ],
)
def test_a_faulty_or_unclear_table_is_refused_with_its_place(read, text, message):
    with pytest.raises(DcpdError, match=message):
        read(text)


def test_a_table_that_is_cut_short_gets_a_warning(read):
    assert "line 4 has only" in read(lines(ROWS)[:-40]).warnings[0]


def test_names_stay_as_written(read):
    names = ["#3 soil", 'a "b", c', "NA", "12"]
    cells = ["#3 soil", '"a ""b"", c"', "NA", "12"]
    assert read("name,400,410\n" + "".join(f"{cell},0.1,0.2\n" for cell in cells)).names == tuple(names)
    assert read(f"wl,{','.join(cells)}\n400,1,2,3,4\n410,1,2,3,4\n").names == tuple(names)


def test_a_header_with_spaces_as_instruments_write_it(read):
    text = "Instrument: 18 500\nChannels: 30\n\nWavelength (nm)  a  b  c\n" + lines(COLUMNS[1:], "  ")
    assert_is_the_sample(read(text), "abc")


@pytest.mark.parametrize(
    "names", [("Channel", "Good", "Bad"), ("Center", "Row", "No"), ("a 74 um", "a 250 um", "b")]
)
def test_a_spectrum_may_be_named_like_a_column_of_metadata(read, names):
    for title in ("wavelength", ""):
        assert_is_the_sample(read(lines(in_columns(title, names=names))), names)
    assert_is_the_sample(read(lines(beside([row[1:] for row in ROWS], "name", names))), names)


def test_wavelengths_under_an_unknown_title_are_found_with_a_warning(read):
    for table in (in_columns("Position"), beside(in_columns("Position"), "Band", range(1, 99))):
        assert_is_the_sample(library := read(lines(table)))
        assert "taken as the wavelengths" in library.warnings[0]


@pytest.mark.parametrize("column", [1, 9, 30])
@pytest.mark.parametrize("title", ["", "#REF!", "about 500"])
def test_a_band_with_a_damaged_title_is_not_lost_silently(read, column, title):
    library = read(lines([[*ROWS[0][:column], title, *ROWS[0][column + 1 :]], *ROWS[1:]]))
    np.testing.assert_array_equal(library.spectra, np.delete(SPECTRA, column - 1, axis=1))
    assert f"column {column + 1}" in library.warnings[0]


def test_a_row_of_totals_is_not_a_spectrum(read):
    assert_is_the_sample(read(lines([*ROWS, ["Total", *SPECTRA.sum(axis=0)]])))
    assert_is_the_sample(read(lines([*COLUMNS, ["Total", *SPECTRA.sum(axis=1)]])))


@pytest.mark.parametrize("form", ["{} nm", "X{}", "Band {}"])
def test_bands_down_may_be_in_words(read, form):
    table = [["", *NAMES], *([form.format(row[0]), *row[1:]] for row in COLUMNS[1:])]
    assert_is_the_sample(read(lines(table)))


def test_rows_of_metadata_may_stand_where_the_header_would(read):
    library = read(
        lines([["Latitude", 47.1, 47.2, 47.3], ["File Name", *NAMES], ["Gain", 1, 2, 4], *COLUMNS[1:]])
    )
    assert_is_the_sample(library)
    assert library.labels["Gain"] == ("1", "2", "4")


@pytest.mark.parametrize("table", [COLUMNS, ROWS], ids=["columns", "rows"])
def test_names_in_lined_up_columns_may_hold_single_spaces(read, table):
    assert_is_the_sample(read(lines(table, "   ")))


def test_a_column_of_deviations_is_not_a_spectrum(read):
    assert_is_the_sample(read(lines(beside(COLUMNS, "St. dev.", [0.01] * 99, 99))))


def test_sentinel_2_band_8a_is_a_band(read):
    assert read("name,B4,B8,B8A,B11\nsoil,0.1,0.2,0.3,0.4\n").spectra.tolist() == [[0.1, 0.2, 0.3, 0.4]]


@given(st.integers(0, 10**9))
def test_a_table_of_any_size_scale_and_dialect_reads_back(tmp_path_factory, seed):
    rng = np.random.default_rng(seed)
    count, bands = rng.choice([1, 2, 3, 12]), rng.choice([3, 5, 9, 60])
    nm = np.round(np.linspace(rng.uniform(350, 500), rng.choice([900, 2500]), bands), rng.integers(3))
    axis = [f"{value:.9g}" for value in nm / rng.choice([1, 1000])]
    # Rising spectra are the ones that could pass for wavelengths.
    spectra = 0.2 + np.cumsum(rng.uniform(rng.choice([0, -1]), 1, (count, bands)), axis=1) / bands
    scale = rng.choice([1, 100, 10000])
    spectra = np.round(scale * np.abs(spectra), 0 if scale > 100 else rng.choice([2, 3, 6]))
    names = [f"{rng.choice(['soil', 'dry grass ', 'S'])}{index}" for index in range(count)]
    rows = [
        [name, *(f"{value:.9g}" for value in values)] for name, values in zip(names, spectra, strict=True)
    ]
    if rng.integers(2):
        table = [[rng.choice(["name", "Class", ""]), *axis], *rows]
    else:
        table = zip([rng.choice(["wavelength", "wl", ""]), *axis], *rows, strict=True)
    separator = rng.choice([",", ";", "\t"])
    text = lines(table, separator).replace(".", "." if separator == "," else rng.choice([".", ","]))
    (path := tmp_path_factory.getbasetemp() / "any.csv").write_text(text)
    library = read_library(path)
    np.testing.assert_allclose(library.spectra, spectra)
    np.testing.assert_allclose(library.wavelengths_nm, nm)
    assert library.names == tuple(names)

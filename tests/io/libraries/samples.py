"""One small library, and the text of the formats that it can be saved in."""

import numpy as np

NM = np.arange(400.0, 1000.0, 20.0)
NAMES = ("dry soil", "grass", "water 2")
SPECTRA = np.round(
    [0.25 + 0.1 * np.sin(NM / 70), 0.3 + 0.2 * np.cos(NM / 50), 0.05 + 0.02 * np.sin(NM / 40)], 5
)


def lines(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def in_columns(title="wavelength", axis=NM, names=NAMES):
    return [[title, *names], *([f"{x:g}", *values] for x, values in zip(axis, SPECTRA.T, strict=True))]


def in_rows(corner="name", form="{:g}", axis=NM):
    return [[corner, *map(form.format, axis)], *([n, *s] for n, s in zip(NAMES, SPECTRA, strict=True))]


def envi_plot():
    titles = "".join(f"Column {i}: {name}~~{i}##255,0,0\n" for i, name in enumerate(NAMES, 2))
    body = lines(in_columns(axis=NM / 1000)[1:], "   ")
    return f"ENVI ASCII Plot File [Mon Jan 01 2024]\nColumn 1: Wavelength\n{titles}{body}"


def ecostress(name="Basalt", nm=NM, values=SPECTRA[0], kind="rock"):
    head = (
        f"Name: {name}\nType: {kind}\nDescription: wraps over\n1984 12\nlines\n"
        "X Units: Wavelength (micrometers)\nY Units:Reflectance (percent)\n"
        f"Number of X Values: {len(nm)}\nAdditional Information: none\n\n"
    )
    return head + "".join(f" {x / 1000:.4f}\t{100 * y:.4f}\n" for x, y in zip(nm, values, strict=True))


def usgs(title, values):
    return f" splib07a Record=12: {title}\n" + "".join(f" {value:.7e}\n" for value in values)


def write_sli(folder, stored=SPECTRA, code=5, names=NAMES, extra="", data="lib.sli", offset=0):
    (folder / data).write_bytes(bytes(offset) + stored.tobytes())
    (folder / "lib.hdr").write_text(
        f"ENVI\nsamples = {stored.shape[1]}\nlines = {len(stored)}\nbands = 1\ndata type = {code}\n"
        f"header offset = {offset}\nbyte order = {int(stored.dtype.byteorder == '>')}\n"
        f"file type = ENVI Spectral Library\nspectra names = {{{', '.join(names)}}}\n"
        f"wavelength units = Nanometers\nwavelength = {{{', '.join(map(str, NM))}}}\n{extra}\n"
    )
    return folder / "lib.hdr"


def assert_is_the_sample(library, names=NAMES, nm=NM):
    np.testing.assert_allclose(library.spectra, SPECTRA, rtol=1e-12)
    if nm is None:
        assert library.wavelengths_nm is None
    else:
        np.testing.assert_allclose(library.wavelengths_nm, nm)
    if names is not None:
        assert library.names == tuple(names)

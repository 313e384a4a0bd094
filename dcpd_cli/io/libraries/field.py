"""The text files of field spectrometers: Spectra Vista .sig and Spectral Evolution .sed."""

import re
from pathlib import Path

from dcpd_cli.errors import DcpdError
from dcpd_cli.io.libraries.draft import Draft
from dcpd_cli.io.libraries.pairs import read_block

_SIG_DATA = re.compile(r"^data[ \t]*=[ \t]*$", re.IGNORECASE | re.MULTILINE)
_SED_DATA = re.compile(r"^Data:[ \t]*\n+(.*Wvl.*)", re.IGNORECASE | re.MULTILINE)


def is_sig(head: str) -> bool:
    return "spectra vista sig data" in head[:200].lower()


def is_sed(head: str) -> bool:
    return _SED_DATA.search(head) is not None


def read_sig(text: str, path: Path) -> Draft:
    """The columns are wavelength, reference, target, and their ratio in percent."""
    if (data := _SIG_DATA.search(text)) is None:
        raise DcpdError(f"{path} has a Spectra Vista header but no line 'data='. Copy it again.")
    values = read_block(text, data.end(), path, 4)
    return Draft(
        format="Spectra Vista spectrum",
        files=[path],
        spectra=values[None, :, 3] / 100,
        names=[path.stem],
        centres=values[:, 0],
        units="nm",
        notes=["The reflectance column was read, and divided by 100."],
    )


def read_sed(text: str, path: Path) -> Draft:
    data = _SED_DATA.search(text)
    titles = re.split(r"\s*\t\s*|\s{2,}", data[1].strip().lower()) if data else []
    column = next((index for index, title in enumerate(titles) if "reflect" in title), None)
    if data is None or column is None or "wvl" not in titles:
        raise DcpdError(f"{path} has no column of reflectance. Export it again with one.")
    values = read_block(text, data.end(), path, len(titles))
    percent = "%" in titles[column]
    return Draft(
        format="Spectral Evolution spectrum",
        files=[path],
        spectra=values[None, :, column] / (100 if percent else 1),
        names=[path.stem],
        centres=values[:, titles.index("wvl")],
        units="nm",
        notes=[f"The reflectance column was read{', and divided by 100' if percent else ''}."],
    )

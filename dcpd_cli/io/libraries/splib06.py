"""USGS splib06 and older text: a legend, a rule, a title and a history, then three columns of numbers."""

import re
from pathlib import Path

from dcpd_cli.errors import DcpdError
from dcpd_cli.io.libraries.draft import Draft
from dcpd_cli.io.libraries.pairs import read_block

_BANNER = re.compile(r"\s*USGS Digital Spectral Library", re.IGNORECASE)
_RULE = re.compile(r"^[ \t]*+-{10,}+\s*+(?P<title>.*)\n\s*+.*\n", re.MULTILINE)
# The title ends with the wavelength and resolution sets, and the kind of measurement: W1R1Ba AREF.
_ENDING = re.compile(r" W\dR\d\S* [A-Z]{3,4}$")
_OVERFLOW = re.compile(r"\*+")  # how Fortran prints a deleted number that is too wide for its column


def is_splib06(head: str) -> bool:
    return _BANNER.match(head) is not None and _RULE.search(head) is not None


def read_splib06(text: str, path: Path) -> Draft:
    rule = _RULE.search(text)
    if rule is None or not text[rule.end() :].strip():
        raise DcpdError(f"{path} has a USGS header but no values. Copy it again.")
    text = text[: rule.end()] + _OVERFLOW.sub(" nan ", text[rule.end() :])
    rows = read_block(text, rule.end(), path, 3)  # wavelength, reflectance, standard deviation
    rows = rows[rows[:, 0] > 0]  # a channel's wavelength may be deleted too
    name = _ENDING.sub("", " ".join(rule["title"].split()))
    return Draft(
        format="USGS splib06 spectrum",
        files=[path],
        spectra=rows[None, :, 1],
        names=[name],
        centres=rows[:, 0],
        units="um",
        labels={"first word": [name.partition(" ")[0]]},
    )

"""ECOSTRESS and ASTER spectra: "Key: value" lines, then pairs of wavelength and value."""

import re
from pathlib import Path

from dcpd_cli.errors import DcpdError
from dcpd_cli.io.libraries.draft import Draft
from dcpd_cli.io.libraries.pairs import read_block

_FIELD = re.compile(r"^[ \t]*([A-Za-z][A-Za-z .]{1,30}):(.*)", re.MULTILINE)
_PAIR = re.compile(r"^[ \t]*[-+.]?\d[-+.,\deE]*+[ \t;]+[-+.]?\d[-+.,\deE]*+[ \t]*$", re.MULTILINE)
_X_UNITS = re.compile(r"^[ \t]*X Units[ \t]*:", re.IGNORECASE | re.MULTILINE)
_LABELS = ("Type", "Class", "Subclass", "Genus", "Species", "Particle Size", "Sample No.", "Owner")


def is_ecostress(head: str) -> bool:
    return _X_UNITS.search(head) is not None


def read_ecostress(text: str, path: Path) -> Draft:
    # The header has no fixed length, and a wrapped description may hold a line of numbers.
    units = _X_UNITS.search(text)
    if units is None or (first := _PAIR.search(text, units.end())) is None:
        raise DcpdError(f"{path} has an ECOSTRESS header but no values. Copy it again.")
    fields: dict[str, str] = {}
    for key, value in _FIELD.findall(text, 0, first.start()):
        fields.setdefault(key.strip().lower(), " ".join(value.split()))
    pairs = read_block(text, first.start(), path, 2)
    measured = pairs[pairs[:, 0] > 0]  # some files are padded with rows of zeros
    draft = Draft(
        format="ECOSTRESS spectrum",
        files=[path],
        spectra=measured[None, :, 1],
        names=[fields.get("name") or path.stem],
        centres=measured[:, 0],
        units=fields.get("x units"),
        labels={title: [fields[title.lower()]] for title in _LABELS if fields.get(title.lower())},
    )
    if re.search("percent|%", fields.get("y units", ""), re.IGNORECASE):
        draft.spectra = draft.spectra / 100
        draft.notes.append("Values in percent were divided by 100.")
    declared = fields.get("number of x values", "")
    if re.fullmatch("[0-9]{1,9}", declared) and int(declared) > len(pairs):
        draft.warnings.append(
            f"{path} announces {int(declared):,} values but holds {len(pairs):,}. It may be cut short."
        )
    return draft

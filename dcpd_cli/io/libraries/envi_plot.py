"""The text that ENVI saves from a plot window: a line for each column's title, then the columns."""

import re
from pathlib import Path

from dcpd_cli.errors import DcpdError
from dcpd_cli.io.libraries.draft import Draft
from dcpd_cli.io.libraries.pairs import read_block
from dcpd_cli.io.libraries.titles import role, unit_in

_COLUMN = re.compile(r"^[ \t]*Column[ \t]+\d+[ \t]*:(.*)", re.IGNORECASE | re.MULTILINE)
_PLOT_STYLE = re.compile(r"(~~\d+)?(##\d+,\d+,\d+)?$")  # the line's number and colour


def is_envi_plot(head: str) -> bool:
    return head.lstrip()[:15].upper() == "ENVI ASCII PLOT"


def read_envi_plot(text: str, path: Path) -> Draft:
    columns = list(_COLUMN.finditer(text))
    if len(columns) < 2:
        raise DcpdError(f"{path} is an ENVI plot without spectra: it has no line 'Column 2: NAME'.")
    axis, *names = (_PLOT_STYLE.sub("", column[1].strip()).strip() for column in columns)
    values = read_block(text, columns[-1].end(), path, len(columns))
    draft = Draft(format="ENVI ASCII plot", files=[path], spectra=values[:, 1:].T, names=names)
    if role(axis) in ("band", "index") and axis:
        draft.band_numbers = values[:, 0]
    else:
        draft.centres, draft.units = values[:, 0], unit_in(axis)
    return draft

"""The block of numbers that follows the header of an instrument's or an archive's text file."""

import re
from pathlib import Path

import numpy as np

from dcpd_cli.arrays import Matrix
from dcpd_cli.errors import DcpdError
from dcpd_cli.io.libraries.draft import check_shape
from dcpd_cli.io.libraries.sheet import Sheet


def read_block(text: str, start: int, path: Path, columns: int) -> Matrix:
    """The rows of `columns` numbers each from character `start` on."""
    body = text[start:]
    lines = [words for line in body.split("\n") if (words := line.split())]
    check_shape(path, columns, len(lines))
    try:
        values = np.array(lines, dtype=np.float64)
        if values.shape[1] == columns:
            return values
    except ValueError:
        pass  # Decimal commas, other separators or a fault: the slower reader knows them all.
    spaced = all(len(words) == columns for words in lines[:5]) and not re.search(r"[;,]\s|;", body[:500])
    sheet = Sheet(body, path, first_line=text.count("\n", 0, start) + 1, separator=" " if spaced else None)
    for row in range(len(sheet)):
        if sheet.width(row) > columns or sheet.length(row) < columns:
            raise DcpdError(
                f"{sheet.where(row)} should have {columns:,} values, but has {sheet.width(row):,}. "
                "Correct the line, or copy the file again if it is cut short."
            )
    check_shape(path, columns, len(sheet))
    return sheet.numbers(range(len(sheet)), range(columns))

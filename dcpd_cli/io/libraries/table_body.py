"""Checks that the rows of a table line up with its header."""

from collections.abc import Sequence

from dcpd_cli.errors import DcpdError
from dcpd_cli.io.libraries.sheet import Sheet
from dcpd_cli.io.libraries.wording import count


def titles_for(sheet: Sheet, header: int | None, rows: Sequence[int]) -> tuple[list[str], list[str]]:
    """One title a column, and any warnings. Rows whose cells may have slipped are refused."""
    if not rows:
        raise DcpdError(f"{sheet.path} has a header but no values.")
    model = rows[0] if header is None else header
    width = max(map(sheet.width, rows))
    if width > sheet.length(model):
        _refuse(sheet, next(row for row in rows if sheet.width(row) == width), model)
    width = max(width, sheet.width(model))
    warnings = []
    if short := [row for row in rows if sheet.length(row) < width]:
        if sheet.separator == " ":  # Nothing shows which of the cells is the missing one.
            _refuse(sheet, short[0], model)
        warnings.append(
            f"{sheet.where(short[0])} has only {sheet.length(short[0]):,} of {width:,} cells "
            f"({count(len(short), 'such line')} in all). The last values were taken as missing: "
            "check that the file is not cut short."
        )
    return ([""] * width if header is None else sheet.cells(header)[:width]), warnings


def allow_for_row_names(sheet: Sheet, header: int) -> bool:
    """R writes no title above its row names. Add an empty one, and say whether that was needed."""
    rows = range(header + 1, len(sheet))
    longer = bool(rows) and all(sheet.length(row) == sheet.length(header) + 1 for row in rows)
    if not longer or all(sheet.width(row) < sheet.length(row) for row in rows):
        return False
    first = sheet.column(0, rows)
    counted = first == [str(number) for number in range(1, len(rows) + 1)]
    if counted or all(cell[:1].isalpha() for cell in first):
        sheet.shift(header)
        return True
    return False


def _refuse(sheet: Sheet, row: int, model: int) -> None:
    hint = (
        "Put quotes around names with spaces, and NaN for a missing value."
        if sheet.separator == " "
        else f"Put quotes around names or numbers that hold {sheet.separator!r}, and title every column."
    )
    raise DcpdError(
        f"{sheet.where(row)} has {count(sheet.length(row), 'cell')}, but "
        f"{sheet.where(model).rpartition(', ')[2]} has {sheet.length(model):,}. {hint}"
    )

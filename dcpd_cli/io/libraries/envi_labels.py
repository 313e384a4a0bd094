"""The CSV beside an ENVI library, with one row of labels a spectrum."""

import csv
import re
from pathlib import Path

from dcpd_cli.errors import DcpdError
from dcpd_cli.io.libraries.draft import Draft
from dcpd_cli.io.libraries.sheet import Sheet, is_number
from dcpd_cli.io.libraries.titles import name_column, role
from dcpd_cli.io.libraries.wording import count, listing
from dcpd_cli.io.limits import MAX_LIBRARY_TEXT_BYTES
from dcpd_cli.io.names import from_csv_cell
from dcpd_cli.io.text import read_text


def label_file(data: Path, header: Path) -> Path | None:
    stems = dict.fromkeys((data.stem, data.name, header.stem))
    paths = (data.with_name(stem + suffix) for stem in stems for suffix in (".csv", ".CSV", ".tsv"))
    return next((path for path in paths if path.is_file()), None)


def add_labels_beside(data: Path, header: Path, draft: Draft) -> None:
    """Add the labels if there are any. Labels that cannot be trusted are left out with a warning."""
    if (path := label_file(data, header)) is None:
        return
    try:
        titles, rows = _read_rows(path)
        if any(role(title) == "wavelength" for title in titles[:2]):
            return  # the same spectra as a table, as in a result folder
        rows = _in_library_order(titles, rows, path, draft)
    except DcpdError as error:
        draft.warnings.append(f"No labels were read. {error}")
        return
    for index, title in enumerate(titles):
        if any(labels := [row[index] for row in rows]):
            draft.add_labels(title or f"column {index + 1}", labels)
    if not draft.names and (column := name_column(titles)) is not None:
        draft.names = [row[column] for row in rows]
    draft.files.append(path)


def _read_rows(path: Path) -> tuple[list[str], list[list[str]]]:
    text = read_text(path, MAX_LIBRARY_TEXT_BYTES, "file of labels")
    sheet = Sheet(text, path, separator=_separator(text))
    if not len(sheet):
        raise DcpdError(f"{path} is empty.")
    widths = [sheet.width(row) for row in range(len(sheet))]
    usual = sorted(widths)[len(widths) // 2]
    header = next(row for row, width in enumerate(widths) if width >= min(usual, 2) and 2 * width > usual)
    # Titles of groups of columns may stand above the real ones.
    below = range(header, min(header + 3, len(sheet)))
    header = next((row for row in below if "name" in sheet.cell(row, 0).lower().split()), header)
    titles = sheet.cells(header)
    body = [row for row in range(header + 1, len(sheet)) if sheet.cells(row) != titles]
    if long := [row for row in body if widths[row] > len(titles)]:
        raise DcpdError(f"{sheet.where(long[0])} has {widths[long[0]]:,} cells under {len(titles):,} titles.")
    return titles, [[from_csv_cell(cell) for cell in sheet.cells(row, len(titles))] for row in body]


def _separator(text: str) -> str:
    """Labels have few numbers to go by, so take the separator that splits the most lines alike."""
    lines = [line[:10_000] for line in text.split("\n", 200)[:200] if line.strip()]

    def merit(separator: str) -> tuple[int, int]:
        lengths = [len(next(csv.reader([line], delimiter=separator))) for line in lines]
        return max(((lengths.count(length), length) for length in lengths if length > 1), default=(0, 0))

    return max(",;\t|", key=merit)


def _in_library_order(titles: list[str], rows: list[list[str]], path: Path, draft: Draft) -> list[list[str]]:
    names = [_comparable(name) for name in draft.names]
    known = set(names)
    columns = [[_comparable(row[index]) for row in rows] for index in range(min(len(titles), 50))]
    listed = max(columns, key=lambda cells: len(known.intersection(cells)))
    same_count = len(rows) == len(draft.spectra)
    if not known.intersection(listed) or (
        same_count and all(map(is_number, listed)) and sorted(listed) != sorted(names)
    ):
        if not same_count:
            raise DcpdError(
                f"{path} has {count(len(rows), 'row')} for {len(draft.spectra):,} spectra, and no column of "
                "their names. Give it a header and one row a spectrum."
            )
        draft.notes.append(f"The labels of {path.name} were matched by position: it has none of the names.")
        return rows
    if same_count and all(
        own == other or other not in known for own, other in zip(names, listed, strict=True)
    ):
        if odd := [name for name, own, other in zip(draft.names, names, listed, strict=True) if own != other]:
            draft.notes.append(f"{path.name} has other names for {listing(odd)}: matched by position.")
        return rows
    # The rows were sorted or filtered. Namesakes keep their order, and one row may serve them all.
    by_name: dict[str, list[list[str]]] = {}
    for name, row in zip(reversed(listed), reversed(rows), strict=True):
        by_name.setdefault(name, []).append(row)
    if absent := [name for name, own in zip(draft.names, names, strict=True) if own not in by_name]:
        draft.warnings.append(f"{path} has no labels for {listing(absent)}.")
    draft.notes.append(f"The labels of {path.name} are in another order, and were matched by name.")
    queues = (by_name.get(name, [[""] * len(titles)]) for name in names)
    return [queue.pop() if len(queue) > 1 else queue[0] for queue in queues]


def _comparable(name: str) -> str:
    """A header cannot hold commas or braces in a name, so writers put other marks in their place."""
    return re.sub(r"[\s,;{}()-]+", " ", name.casefold()).strip()

"""ENVI headers, and raw cubes written block by block."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import BinaryIO

import numpy as np

from dcpd_cli.arrays import Array
from dcpd_cli.io.names import envi_item

DATA_TYPES = {"int16": 2, "float32": 4, "float64": 5}
# GDAL drops a header line of more than 10,000 characters, and all that follows it.
_LINE_LENGTH = 100


def write_header(path: Path, fields: Mapping[str, object]) -> None:
    """Write a header. A string or a number stands as it is; anything else is a list."""
    lines = [
        f"{key} = {_braced(value) if isinstance(value, list | tuple | np.ndarray) else value}"
        for key, value in fields.items()
    ]
    path.write_text("\n".join(["ENVI", *lines, ""]), encoding="utf-8")


def layout_fields(shape: tuple[int, int, int], dtype: str, interleave: str) -> dict[str, object]:
    """The header's description of a little-endian file of (rows, cols, bands)."""
    return {
        "samples": shape[1],
        "lines": shape[0],
        "bands": shape[2],
        "header offset": 0,
        "data type": DATA_TYPES[dtype],
        "interleave": interleave,
        "byte order": 0,
    }


def write_rows(file: BinaryIO, planes: Array, start_row: int, rows: int, interleave: str) -> None:
    """Write `planes`, (bands, some rows, cols), to their place in a cube that has `rows` in all."""
    planes = planes.astype(planes.dtype.newbyteorder("<"), copy=False)
    row_bytes = planes[0, 0].nbytes
    if interleave == "bsq":
        for band, plane in enumerate(planes):
            file.seek((band * rows + start_row) * row_bytes)
            file.write(np.ascontiguousarray(plane).data)
    else:
        file.seek(start_row * len(planes) * row_bytes)
        for row in planes.transpose(1, 0, 2):
            file.write(np.ascontiguousarray(row if interleave == "bil" else row.T).data)


def _braced(values: Iterable[object]) -> str:
    lines: list[str] = []
    for value in values:
        item = envi_item(str(value))
        if lines and len(lines[-1]) + len(item) < _LINE_LENGTH:
            lines[-1] += f", {item}"
        else:
            lines.append(item)
    return "{" + ",\n  ".join(lines) + "}"

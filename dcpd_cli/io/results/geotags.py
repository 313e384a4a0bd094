"""The TIFF tags that name a map's bands and put it on the ground."""

import html
import struct
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from dcpd_cli.io.grid import Grid, Window
from dcpd_cli.io.names import one_line
from dcpd_cli.io.results.tiff import ITEM_TYPES, Field, text_field

# Pixel scale, tie points, transformation, and the key directory with its numbers and its text.
_GEOTIFF_TAGS = (33550, 33922, 34264, 34735, 34736, 34737)
_GDAL_METADATA = 42112


def band_name_tags(names: Sequence[str]) -> dict[int, Field]:
    # GDAL unescapes a value once more after it has parsed the XML.
    escaped = (html.escape(html.escape(one_line(name), quote=False), quote=False) for name in names)
    items = "".join(
        f'<Item name="DESCRIPTION" sample="{band}" role="description">{name}</Item>'
        for band, name in enumerate(escaped)
    )
    return {_GDAL_METADATA: text_field(f"<GDALMetadata>{items}</GDALMetadata>")}


def georeferencing_tags(grid: Grid, window: Window) -> dict[int, Field]:
    """The tags that GDAL gives a one-pixel GeoTIFF at the map's corner."""
    if grid.transform is None and not grid.control_points:
        return {}
    import rasterio
    from rasterio.control import GroundControlPoint

    top, left = (window.row, window.col) if grid.lookup is None else (0, 0)
    place: dict[str, Any] = {}
    if grid.transform is not None:
        a, b, c, d, e, f = grid.transform
        place["transform"] = rasterio.Affine(a, b, c + a * left + b * top, d, e, f + d * left + e * top)
    else:
        place["gcps"] = [
            GroundControlPoint(row - top, col - left, x, y) for row, col, x, y in grid.control_points
        ]
    with warnings.catch_warnings(), rasterio.Env(GDAL_PAM_ENABLED="NO"), rasterio.MemoryFile() as memory:
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        crs = rasterio.CRS.from_user_input(grid.crs) if grid.crs else rasterio.CRS()
        memory.open(
            driver="GTiff", width=1, height=1, count=1, dtype="uint8", endianness="little", crs=crs, **place
        ).close()
        return _read_tags(memory.read())


def _read_tags(tiff: bytes) -> dict[int, Field]:
    (directory,) = struct.unpack_from("<I", tiff, 4)
    (entries,) = struct.unpack_from("<H", tiff, directory)
    fields = {}
    for entry in range(directory + 2, directory + 2 + 12 * entries, 12):
        tag, item_type, count, offset = struct.unpack_from("<HHII", tiff, entry)
        if tag in _GEOTIFF_TAGS:
            size = count * np.dtype(ITEM_TYPES[item_type]).itemsize
            start = offset if size > 4 else entry + 8
            fields[tag] = Field(item_type, tiff[start : start + size])
    return fields

"""The TIFF tags that name a map's bands and put it on the ground."""

import html
import re
import struct
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from dcpd_cli.io.grid import Grid, Transform, Window
from dcpd_cli.io.names import one_line
from dcpd_cli.io.results.tiff import DOUBLE, ITEM_TYPES, SHORT, Field, field, text_field

_PIXEL_SCALE, _TIE_POINTS, _KEYS = 33550, 33922, 34735
# With those, the transformation, and the keys' numbers and text.
_GEOTIFF_TAGS = (_PIXEL_SCALE, _TIE_POINTS, _KEYS, 34264, 34736, 34737)
_WGS84_UTM = re.compile(r"EPSG:32[67](0[1-9]|[1-5]\d|60)")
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
    """The tags that put the map's corner in its place."""
    top, left = (window.row, window.col) if grid.lookup is None else (0, 0)
    if grid.transform is None:
        points = [(row - top, col - left, x, y) for row, col, x, y in grid.control_points]
        return _gdals_tags(grid, None, points) if points else {}
    a, b, c, d, e, f = grid.transform
    east, north = c + a * left + b * top, f + d * left + e * top
    if b == d == 0 and a > 0 > e and _WGS84_UTM.fullmatch(grid.crs or ""):
        # The commonest case is spared GDAL, whose import is a tenth of a short run.
        code = int(str(grid.crs).removeprefix("EPSG:"))
        return {
            _PIXEL_SCALE: field(DOUBLE, [a, -e, 0]),
            _TIE_POINTS: field(DOUBLE, [0, 0, 0, east, north, 0]),
            # GeoTIFF 1.0, with three keys: the model is projected, a pixel is an area, and the CRS's code.
            _KEYS: field(SHORT, [[1, 1, 0, 3], [1024, 0, 1, 1], [1025, 0, 1, 1], [3072, 0, 1, code]]),
        }
    return _gdals_tags(grid, (a, b, east, d, e, north), [])


def _gdals_tags(
    grid: Grid, transform: Transform | None, points: Sequence[Sequence[float]]
) -> dict[int, Field]:
    """The tags that GDAL gives a one-pixel GeoTIFF with this transform, or else these control points."""
    import rasterio
    from rasterio.control import GroundControlPoint

    place: dict[str, Any] = {"gcps": [GroundControlPoint(*point) for point in points]}
    if transform is not None:
        place = {"transform": rasterio.Affine(*transform)}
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

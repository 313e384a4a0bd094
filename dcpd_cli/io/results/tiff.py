"""A tiled float32 TIFF with overviews, written in one pass (TIFF 6.0 and BigTIFF).

Uncompressed tiles have known sizes, so the directories go first and each row of tiles straight to its place.
GDAL's own writer would hold tiles in a cache that grows with the machine, read the map again for its
overviews, and only log a failure to write. It still encodes the georeferencing: see `geotags`.
"""

import struct
from collections.abc import Mapping
from typing import BinaryIO, NamedTuple

import numpy as np

from dcpd_cli.arrays import Array

ASCII, SHORT, LONG, DOUBLE, LONG8 = 2, 3, 4, 12, 16
ITEM_TYPES = {ASCII: "u1", SHORT: "<u2", LONG: "<u4", DOUBLE: "<f8", LONG8: "<u8"}
CLASSIC_LIMIT_BYTES = 2**32 - 2**26  # offsets have 32 bits; the margin is for the directories
OVERVIEWS_ABOVE = 1024  # a map with no longer side fits a screen
_SMALLEST_OVERVIEW = 512
_STRIP_BYTES = 16 * 2**20
_TILE_SIDES = (256, 128, 64, 32, 16)


class Field(NamedTuple):
    """The value of one tag."""

    type: int
    data: bytes


def field(item_type: int, values: object) -> Field:
    return Field(item_type, np.asarray(values, ITEM_TYPES[item_type]).tobytes())


def text_field(text: str) -> Field:
    return Field(ASCII, text.encode() + b"\0")


class TiledTiff:
    """Takes rows in order, and holds one row of tiles for the image and one for each overview."""

    def __init__(self, file: BinaryIO, shape: tuple[int, int, int], tags: Mapping[int, Field], stamp: str):
        rows, cols, layers = shape
        sizes = [(rows, cols)]
        while max(rows, cols) > OVERVIEWS_ABOVE and max(sizes[-1]) > _SMALLEST_OVERVIEW:
            sizes.append((-(-sizes[-1][0] // 2), -(-sizes[-1][1] // 2)))
        self._levels = [_Level(file, *size, layers) for size in sizes]
        for level, coarser in zip(self._levels, self._levels[1:], strict=False):
            level.coarser = coarser
        self._big = sum(level.bytes for level in self._levels) > CLASSIC_LIMIT_BYTES
        # The directories' size does not depend on the offsets in them.
        position = len(self._head(tags, stamp))
        for level in self._levels:
            level.start, position = position, position + level.bytes
        file.write(self._head(tags, stamp))

    def append(self, block: Array) -> None:
        """The next rows, as (rows, cols, layers)."""
        self._levels[0].append(block.transpose(2, 0, 1))

    def _head(self, tags: Mapping[int, Field], stamp: str) -> bytes:
        word = "<Q" if self._big else "<I"
        magic = b"II+\0\x08\0\0\0" if self._big else b"II*\0"
        note = _padded(stamp.encode())
        head = magic + struct.pack(word, len(magic) + struct.calcsize(word) + len(note)) + note
        for level in self._levels:
            own = dict(tags) if level is self._levels[0] else {254: field(LONG, 1)}  # reduced resolution
            fields = level.fields(LONG8 if self._big else LONG) | own
            head += _directory(fields, len(head), self._big, last=level.coarser is None)
        return head


class _Level:
    """The image at one resolution. A row of tiles lies in the file layer by layer."""

    def __init__(self, file: BinaryIO, rows: int, cols: int, layers: int) -> None:
        self._file, self._rows, self._cols, self._layers = file, rows, cols, layers
        self._width = _tile_side(cols, cols)
        self._across = -(-cols // self._width)
        row_bytes = 4 * layers * self._across * self._width
        self._height = min(_tile_side(rows, _STRIP_BYTES // row_bytes), self._width)
        self._down = -(-rows // self._height)
        self._strip = np.full((layers, self._height, self._across * self._width), np.nan, "<f4")
        self._done = 0
        self.bytes = self._down * self._strip.nbytes
        self.start = 0
        self.coarser: _Level | None = None

    def fields(self, offset_type: int) -> dict[int, Field]:
        tile_bytes = 4 * self._height * self._width
        places = np.arange(self._down * self._layers * self._across).reshape(self._down, self._layers, -1)
        fields = {
            256: field(LONG, self._cols),
            257: field(LONG, self._rows),
            258: field(SHORT, [32] * self._layers),  # bits per sample
            259: field(SHORT, 1),  # no compression
            262: field(SHORT, 1),  # grey scale
            277: field(SHORT, self._layers),
            284: field(SHORT, 2 if self._layers > 1 else 1),  # each layer has its own tiles
            322: field(LONG, self._width),
            323: field(LONG, self._height),
            324: field(offset_type, self.start + tile_bytes * places.transpose(1, 0, 2)),
            325: field(LONG, np.full(places.size, tile_bytes)),
            339: field(SHORT, [3] * self._layers),  # floating point
            42113: text_field("nan"),  # GDAL's no-data value
        }
        if self._layers > 1:
            fields[338] = field(SHORT, [0] * (self._layers - 1))  # the extra samples are not alpha
        return fields

    def append(self, planes: Array) -> None:
        """The next rows, as (layers, rows, cols)."""
        while planes.shape[1]:
            filled = self._done % self._height
            taken = min(planes.shape[1], self._height - filled)
            self._strip[:, filled : filled + taken, : self._cols] = planes[:, :taken]
            planes = planes[:, taken:]
            self._done += taken
            if filled + taken == self._height or self._done == self._rows:
                self._write_strip(filled + taken)

    def _write_strip(self, filled: int) -> None:
        self._strip[:, filled:] = np.nan
        self._file.seek(self.start + (self._done - 1) // self._height * self._strip.nbytes)
        for plane in self._strip:
            tiles = plane.reshape(self._height, self._across, self._width).transpose(1, 0, 2)
            self._file.write(np.ascontiguousarray(tiles).data)
        if self.coarser is not None:
            even = self._strip[:, : filled + filled % 2, : self._cols + self._cols % 2]
            with np.errstate(invalid="ignore", over="ignore"):
                halved = np.stack([_halved(plane) for plane in even])
            self.coarser.append(halved)


def _halved(plane: Array) -> Array:
    """The mean of the valid cells in each two by two."""
    pairs = plane[::2] + plane[1::2]
    total = pairs[:, ::2] + pairs[:, 1::2]
    if not np.isnan(total[:-1, :-1]).any():
        # Only the padding of an odd size is missing, so the careful sum is needed along two edges at most.
        total *= 0.25
        total[-1:], total[:, -1:] = _valid_mean(plane[-2:]), _valid_mean(plane[:, -2:])
        return total
    return _valid_mean(plane)


def _valid_mean(plane: Array) -> Array:
    valid = ~np.isnan(plane)
    values, counts = np.where(valid, plane, np.float32(0)), valid.view(np.uint8)
    values, counts = values[::2] + values[1::2], counts[::2] + counts[1::2]
    return (values[:, ::2] + values[:, 1::2]) / (counts[:, ::2] + counts[:, 1::2])


def _tile_side(length: int, at_most: int) -> int:
    """The largest side within `at_most` that pads `length` by no more than a quarter."""
    fitting = (side for side in _TILE_SIDES if side <= at_most and -length % side <= length / 4)
    return next(fitting, _TILE_SIDES[-1])


def _directory(fields: Mapping[int, Field], position: int, big: bool, last: bool) -> bytes:
    """An image file directory at `position`, followed by the values that do not fit in its entries."""
    count_code, word_code, word = ("Q", "Q", 8) if big else ("H", "I", 4)
    size = struct.calcsize(count_code) + len(fields) * (4 + 2 * word) + word
    entries, values = struct.pack(f"<{count_code}", len(fields)), b""
    for tag, (item_type, data) in sorted(fields.items()):
        count = len(data) // np.dtype(ITEM_TYPES[item_type]).itemsize
        entries += struct.pack(f"<HH{word_code}", tag, item_type, count)
        if len(data) <= word:
            entries += data.ljust(word, b"\0")
        else:
            entries += struct.pack(f"<{word_code}", position + size + len(values))
            values += _padded(data)
    following = 0 if last else position + size + len(values)
    return entries + struct.pack(f"<{word_code}", following) + values


def _padded(data: bytes) -> bytes:
    """TIFF wants every offset to be even."""
    return data + b"\0" * (len(data) % 2)

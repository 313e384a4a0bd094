"""Where a map's cells lie in its picture, and where the numbers of marked pixels go."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dcpd_cli.arrays import Array

_FOLD_ABOVE = 3.5  # a map that is longer, for its width, would be a thread in its panel
_SEAM = 0.015  # of the picture's side, between two strips
_BADGE = 0.062  # a number's width, over the root of the picture's area


@dataclass(frozen=True)
class Frame:
    """A map of this size, cut into strips that lie side by side if it is long and thin."""

    rows: int
    cols: int

    @property
    def tall(self) -> bool:
        return self.rows > self.cols

    @property
    def strips(self) -> int:
        ratio = max(self.rows, self.cols) / min(self.rows, self.cols)
        return round(math.sqrt(ratio)) if ratio > _FOLD_ABOVE else 1

    @property
    def caption(self) -> str:
        order = "left to right" if self.tall else "top to bottom"
        return f"Each map is cut into {self.strips} strips, which follow from {order}." * (self.strips > 1)

    def max_side(self, cells: float) -> int:
        """The longer side at which the map has about so many cells, and never less than one across."""
        longer, shorter = max(self.rows, self.cols), min(self.rows, self.cols)
        return math.ceil(min(math.sqrt(cells * longer / shorter), cells))

    def fold(self, cells: Array, filler: object) -> Array:
        """The picture of a map, which may be reduced."""
        if self.strips == 1:
            return cells
        upright = cells if self.tall else cells.swapaxes(0, 1)
        length, width, pitch = self._strip(upright.shape[0], upright.shape[1])
        folded = np.full((length, pitch * (self.strips - 1) + width, *cells.shape[2:]), filler, cells.dtype)
        for strip in range(self.strips):
            part = upright[strip * length : (strip + 1) * length]
            folded[: len(part), strip * pitch : strip * pitch + width] = part
        return folded if self.tall else folded.swapaxes(0, 1)

    def locate(self, row: int, col: int, shape: Sequence[int]) -> tuple[float, float]:
        """A cell's centre, as fractions across and down the picture of the map reduced to `shape`."""
        down, across = (row + 0.5) / self.rows, (col + 0.5) / self.cols
        if self.strips == 1:
            return across, down
        along, aside = (down, across) if self.tall else (across, down)
        whole, wide = shape[:2] if self.tall else shape[1::-1]
        length, width, pitch = self._strip(whole, wide)
        strip, along = divmod(along * whole / length, 1)
        aside = (strip * pitch + aside * width) / (pitch * (self.strips - 1) + width)
        return (aside, along) if self.tall else (along, aside)

    def _strip(self, whole: int, width: int) -> tuple[int, int, int]:
        length = math.ceil(whole / self.strips)
        return length, width, width + max(1, round(min(_SEAM * length, width / 4)))


@dataclass(frozen=True)
class Pin:
    """A marked pixel, and the place of its number."""

    text: str
    colour: str
    x: float
    y: float
    badge_x: float
    badge_y: float


def place_pins(marks: Sequence[tuple[str, str, float, float]], aspect: float) -> list[Pin]:
    """Set each number near its pixel, inside the picture, and clear of the other pixels and numbers.

    A mark is a text, a colour and a place. `aspect` is the picture's width over its height.
    """
    size = np.array([math.sqrt(aspect), 1 / math.sqrt(aspect)])
    pixels = np.array([mark[2:] for mark in marks]).reshape(-1, 2) * size
    turns = np.radians(np.arange(-45, 315, 30))
    offsets = np.concatenate(
        [ring * _BADGE * np.column_stack([np.cos(turns), np.sin(turns)]) for ring in np.arange(1, 8, 0.5)]
    )
    taken, pins = pixels, []
    for mark, pixel in zip(marks, pixels, strict=True):
        places = (pixel + offsets).clip(0.6 * _BADGE, size - 0.6 * _BADGE)
        clearance = np.linalg.norm(places[:, None] - taken, axis=2).min(axis=1)
        place = places[np.minimum(clearance, 0.95 * _BADGE).argmax()]  # the nearest of those that are clear
        taken = np.vstack([taken, place])
        pins.append(Pin(*mark, *(place / size).tolist()))
    return pins

"""Which axis of an array is which, for containers that hold bare arrays."""

import math
from dataclasses import dataclass, field

from dcpd_cli.errors import DcpdError
from dcpd_cli.io.cubes import flags
from dcpd_cli.io.options import ReadOptions

_FEW_BANDS = 4  # a colour picture's


@dataclass(frozen=True)
class Layout:
    """An array seen as a cube. A matrix's pixel axis is split in two, so there are always three axes."""

    shape: tuple[int, ...]
    axes: str
    options: tuple[str, ...]  # those that were acted on
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def chosen_axes(options: ReadOptions) -> str | None:
    """The order that --axes or --interleave gives."""
    by_interleave = flags.INTERLEAVES[options.interleave] if options.interleave else None
    axes = flags.parse_axes(options.axes) if options.axes else by_interleave
    if by_interleave not in (None, axes):
        raise DcpdError(f"--axes {options.axes} and --interleave {options.interleave} disagree. Give one.")
    return axes


def lay_out(
    name: str,
    shape: tuple[int, ...],
    options: ReadOptions,
    *,
    fortran: bool = False,
    axes: str | None = None,
    bands: int | None = None,
    size: tuple[int, ...] | None = None,
    pixel_order: str = "row",
) -> Layout:
    """The layout of an array, slowest axis first. The keywords are what the file says; `options` win.

    `shape`, like --axes, is in the order that NumPy or MATLAB shows, which `fortran` reverses on disk.
    """
    if len(shape) > 3 and sum(length > 1 for length in shape) == 3:
        shape = tuple(length for length in shape if length > 1)
    if options.shape:
        size = flags.parse_shape(options.shape)
    if len(shape) == 2:
        return _matrix(name, shape, size, options.pixel_order or pixel_order, fortran)
    if len(shape) != 3:
        raise DcpdError(
            f"{name} has {len(shape)} axes ({_spell(shape)}), but a cube has 3, or 2 as bands by pixels. "
            "For arrays of more modes there is `dcpd decompose`."
        )
    notes, warnings = [], []
    if not (axes := chosen_axes(options) or axes):
        fits = [order for order in ("rcb", "brc", "rbc") if _fits(shape, order, size, bands)] or ["rcb"]
        axes = fits[0]
        taken = f"The axes of {name} ({_spell(shape)}) were taken as {flags.spell_axes(axes)}."
        if (
            len(fits) > 1
            and "brc" in fits[1:]
            and (shape[0] != shape[1] == shape[2] or shape[0] <= _FEW_BANDS)
        ):
            warnings.append(f"{taken} If the bands come first, give --axes band,row,col.")
        else:
            notes.append(f"{taken} --axes overrides this.")
    step = -1 if fortran else 1
    return Layout(shape[::step], axes[::step], ("axes", "interleave"), notes, warnings)


def _fits(shape: tuple[int, ...], axes: str, size: tuple[int, ...] | None, bands: int | None) -> bool:
    seen = tuple(shape[axes.index(axis)] for axis in "rcb")
    return (size is None or seen[: len(size)] == size) and bands in (None, seen[2])


def _matrix(
    name: str, shape: tuple[int, ...], size: tuple[int, ...] | None, order: str, fortran: bool
) -> Layout:
    if size is None:
        side = math.isqrt(max(shape))
        example = f" If the image is square, that is --shape {side}x{side}." if side**2 == max(shape) else ""
        raise DcpdError(
            f"{name} is a {_spell(shape)} matrix, and the file does not give the size of the image. "
            f"Give --shape ROWSxCOLS.{example}"
        )
    rows, cols = size[:2]
    if rows * cols not in shape:
        raise DcpdError(
            f"An image of {rows} x {cols} has {rows * cols:,} pixels, but {name} is {_spell(shape)}. "
            "Give the right size with --shape ROWSxCOLS."
        )
    pixels_last = shape[1] == rows * cols
    pixel_axes = "rc" if order == "row" else "cr"
    axes = "b" + pixel_axes if pixels_last != fortran else pixel_axes + "b"
    lengths = {"r": rows, "c": cols, "b": shape[0 if pixels_last else 1]}
    note = (
        f"{name} was taken as {'bands by pixels' if pixels_last else 'pixels by bands'}, with the pixels "
        f"{order} by {order}. --pixel-order overrides this."
    )
    return Layout(tuple(lengths[axis] for axis in axes), axes, ("pixel_order",), [note])


def _spell(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape))

"""A benchmark's ground truth in a MATLAB file: endmembers with their abundances."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dcpd_cli.arrays import Array
from dcpd_cli.errors import DcpdError
from dcpd_cli.io.library import Library
from dcpd_cli.io.matlab import MatFile, is_mat, open_mat

# Zhu's files have M and A. HySUPP's have E and A, and their M is a count. Case does not matter.
_SPECTRA = ("e", "endmembers", "m", "m0")
_ABUNDANCES = ("a", "abundances", "abundance", "a0")
_NAMES = ("cood", "labels", "names", "material_names")


@dataclass(frozen=True, eq=False, kw_only=True)
class GroundTruth:
    library: Library
    abundances: Array  # (pixels, rank), or (rows, cols, rank) where the file holds images
    shape: tuple[int, int] | None  # where the file states it
    pixel_order: str  # "row" or "column": the custom of the file's layout

    def as_map(self, rows: int, cols: int, pixel_order: str | None) -> tuple[Array, str | None]:
        """The abundances as (rows, cols, rank), and the order that was assumed, if any was.

        The map has the size asked for only if the file allows it. A list of another length stays one row.
        """
        if self.abundances.ndim == 3:
            return self.abundances, None
        pixels, rank = self.abundances.shape
        fits = pixels == rows * cols
        if self.shape and not (fits and 1 in (rows, cols)):
            rows, cols = self.shape
        elif not fits:
            return self.abundances[None], None
        order = pixel_order or self.pixel_order
        if order == "row":
            return self.abundances.reshape(rows, cols, rank), order
        return self.abundances.reshape(cols, rows, rank).transpose(1, 0, 2), order


def read_ground_truth(path: Path) -> GroundTruth | None:
    """The truth in a file, or None if it is not a MATLAB file with both endmembers and abundances."""
    if not is_mat(path):
        return None
    mat = open_mat(path)
    spectra_name, abundances_name = _find(mat, _SPECTRA), _find(mat, _ABUNDANCES)
    if spectra_name is None or abundances_name is None:
        return None
    spectra, abundances = mat.read(spectra_name), mat.read(abundances_name)
    if spectra.ndim == 2 and min(abundances.shape) == spectra.shape[0] != spectra.shape[1]:
        spectra = spectra.T
    rank = spectra.shape[-1]
    if spectra.ndim != 2 or abundances.ndim > 3 or rank not in (abundances.shape[0], abundances.shape[-1]):
        raise DcpdError(
            f"{path}: the endmembers {mat.variable(spectra_name)} and the abundances "
            f"{mat.variable(abundances_name)} do not agree on the number of materials. "
            "Save them as bands x materials and materials x pixels."
        )
    if abundances.shape[-1] != rank or abundances.shape == (rank, rank):
        abundances = np.moveaxis(abundances, 0, -1)
    library = Library(
        path=path,
        files=(path,),
        format="MATLAB ground truth",
        spectra=spectra.T.astype(np.float64),
        names=_names(mat, rank),
    )
    row_major = _stated_shape(mat, "H", "W", len(abundances))
    return GroundTruth(
        library=library,
        abundances=abundances,
        shape=row_major or _stated_shape(mat, "nRow", "nCol", len(abundances)),
        pixel_order="row" if row_major else "column",
    )


def _find(mat: MatFile, names: tuple[str, ...]) -> str | None:
    arrays = {
        name.rpartition(".")[2].casefold(): name
        for name, variable in mat.variables.items()
        if variable.kind == "numeric" and variable.size > 1
    }
    return next((arrays[name] for name in names if name in arrays), None)


def _names(mat: MatFile, rank: int) -> tuple[str, ...]:
    for name, variable in mat.variables.items():
        if name.rpartition(".")[2].casefold() in _NAMES and variable.kind in ("char", "cell"):
            names = mat.strings(name)
            if len(names) == rank and all(names):
                return names
    return tuple(f"reference_{number}" for number in range(1, rank + 1))


def _stated_shape(mat: MatFile, height: str, width: str, pixels: int) -> tuple[int, int] | None:
    rows, cols = mat.scalar(height) or 0.0, mat.scalar(width) or 0.0
    whole = rows > 0 and rows.is_integer() and cols.is_integer()
    return (int(rows), int(cols)) if whole and rows * cols == pixels else None

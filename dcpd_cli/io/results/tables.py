"""A result's spectra: endmembers.csv, and the same as an ENVI spectral library."""

import csv
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dcpd_cli.arrays import Indices, Matrix, Vector
from dcpd_cli.errors import DcpdError
from dcpd_cli.io.envi_writer import layout_fields, write_header
from dcpd_cli.io.names import csv_cell, one_line
from dcpd_cli.io.results.layout import STAMP


def write_endmembers(
    directory: Path, names: Sequence[str], spectra: Matrix, bands: Indices, wavelengths_nm: Vector | None
) -> None:
    """Write endmembers.csv, .sli and .hdr. `spectra` is (rank, used bands); `bands` count from 1."""
    spectra = np.asarray(spectra, "<f8")
    centres = [""] * len(bands) if wavelengths_nm is None else [float(nm) for nm in wavelengths_nm]
    with (directory / "endmembers.csv").open("w", encoding="utf-8", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        # A spreadsheet that splits at semicolons would start a cell inside an unquoted name.
        file.write(",".join(["band", "wavelength_nm", *map(_header_cell, names)]) + "\n")
        for band, centre, values in zip(bands, centres, spectra.T.tolist(), strict=True):
            table.writerow([int(band), centre, *values])

    (directory / "endmembers.sli").write_bytes(spectra.tobytes())
    fields = {
        "description": [f"{STAMP}: endmembers"],
        "file type": "ENVI Spectral Library",
        **layout_fields((*spectra.shape, 1), "float64", "bsq"),
        "spectra names": list(names),
        "band numbers": [int(band) for band in bands],
    }
    if wavelengths_nm is not None:
        fields |= {"wavelength units": "Nanometers", "wavelength": centres}
    write_header(directory / "endmembers.hdr", fields)


def read_endmembers(directory: Path) -> tuple[Matrix, Indices, Vector | None]:
    """The spectra, bands and wavelengths of an endmembers.csv as dcpd wrote it."""
    path = directory / "endmembers.csv"
    try:
        with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
            _, *rows = (row for row in csv.reader(file) if row)
        bands = np.array([int(row[0]) for row in rows], np.intp)
        wavelengths_nm = np.array([float(row[1]) for row in rows]) if rows[0][1] else None
        spectra = np.array([[float(cell) for cell in row[2:]] for row in rows]).T.copy()
        if not np.isfinite(spectra).all() or bands[0] < 1 or (np.diff(bands) < 1).any():
            raise ValueError("not what was written")
    except OSError as error:
        raise DcpdError(
            f"Cannot read {path}: {error.strerror}. Copy the whole result folder again, or repeat the run."
        ) from error
    except (ValueError, IndexError, OverflowError, csv.Error) as error:
        raise DcpdError(f"{path} is damaged or was edited. Copy it again, or repeat the run.") from error
    return spectra, bands, wavelengths_nm


def _header_cell(name: str) -> str:
    cell = csv_cell(one_line(name))
    return '"' + cell.replace('"', '""') + '"' if any(mark in cell for mark in ',;"') else cell

"""A NumPy file with one spectrum a row. Only its header is interpreted, so nothing is ever unpickled."""

from pathlib import Path

import numpy as np

from dcpd_cli.errors import DcpdError
from dcpd_cli.io.cubes.npy import MAGIC, describe
from dcpd_cli.io.libraries.draft import Draft, check_shape


def is_npy(start: bytes) -> bool:
    return start.startswith(MAGIC)


def holds_matrix(path: Path) -> bool:
    return len(describe(path)[0]) <= 2


def read_npy_library(path: Path) -> Draft:
    shape, fortran, dtype, offset = describe(path)
    if len(shape) not in (1, 2) or min(shape) < 0:
        raise DcpdError(f"{path} has the shape {shape}, but a library is a matrix with one spectrum a row.")
    spectra, channels = (1, *shape)[-2:]
    check_shape(path, spectra, channels)
    values = np.fromfile(path, dtype, spectra * channels, offset=offset)
    spectra_first = values.reshape((spectra, channels), order="F" if fortran else "C")
    return Draft(format="NumPy array", files=[path], spectra=spectra_first)

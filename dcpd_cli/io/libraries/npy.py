"""A NumPy file with one spectrum a row."""

import tokenize
import warnings
from pathlib import Path

import numpy as np

from dcpd_cli.arrays import Array
from dcpd_cli.errors import DcpdError
from dcpd_cli.io.libraries.draft import Draft, check_shape

NPY_MAGIC = b"\x93NUMPY"


def map_npy(path: Path) -> Array:
    """The array, unread. Mapping it checks the file's size, and can never unpickle."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about headers from Python 2, or damaged ones
            return np.lib.format.open_memmap(path, mode="r")
    except (ValueError, TypeError, SyntaxError, OverflowError, EOFError, tokenize.TokenError) as error:
        raise DcpdError(
            f"{path} is not a whole NumPy file of plain numbers ({str(error)[:200]}). "
            "Save it again with numpy.save, as an array of floats."
        ) from error


def read_npy_library(path: Path) -> Draft:
    array = map_npy(path)
    if array.dtype.kind not in "biuf" or array.ndim not in (1, 2):
        raise DcpdError(
            f"{path} holds {array.dtype} of shape {array.shape}, but a library is a matrix of real numbers "
            "with one spectrum a row."
        )
    array = np.atleast_2d(array)
    check_shape(path, *array.shape)
    return Draft(format="NumPy array", files=[path], spectra=np.array(array))

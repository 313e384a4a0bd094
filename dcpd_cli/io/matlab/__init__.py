"""The variables of a MATLAB file, v5 to v7.3, in MATLAB's own axis order."""

from dcpd_cli.io.matlab.file import MatFile, is_mat, open_mat
from dcpd_cli.io.matlab.variable import Variable

__all__ = ["MatFile", "Variable", "is_mat", "open_mat"]

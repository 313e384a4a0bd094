"""The hot loops."""

from dcpd_cli.kernels.twins import decode, nnls

BACKEND = "NumPy"
__all__ = ["BACKEND", "decode", "nnls"]

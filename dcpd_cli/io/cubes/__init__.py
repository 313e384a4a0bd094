"""Cubes from files: one module a format or sensor layout."""

from dcpd_cli.io.cubes.opening import open_cube
from dcpd_cli.io.cubes.screening import screen

__all__ = ["open_cube", "screen"]

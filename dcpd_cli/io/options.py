"""What the user can say about a cube that its file does not, and what to leave out of it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Each field is a flag (with dashes) and a config key, and is typed as on the command line."""

    variable: str | None = None
    shape: str | None = None  # ROWSxCOLS, or ROWSxCOLSxBANDS for a raw file
    pixel_order: Literal["row", "column"] | None = None
    axes: str | None = None  # the stored order, such as "band,row,col"
    dtype: str | None = None
    interleave: Literal["bsq", "bil", "bip"] | None = None
    byte_order: Literal["little", "big"] | None = None
    header_offset: int | None = None
    wavelengths: Path | None = None
    wavelength_units: str | None = None
    scale_factor: float | None = None  # physical value = stored value / scale_factor
    nodata: float | None = None
    drop_bands: str | None = None  # "1-4,76", counted from 1
    drop_wavelengths: str | None = None  # "1340-1445", in nm
    mask: Path | None = None
    window: str | None = None


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")

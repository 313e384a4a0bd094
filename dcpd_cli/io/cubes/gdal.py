"""GeoTIFF, and whatever else GDAL opens."""

import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dcpd_cli.arrays import Array, Mask, Vector
from dcpd_cli.errors import DcpdError
from dcpd_cli.io.cubes import envi, sensor_xml
from dcpd_cli.io.cubes.crs import crs_text
from dcpd_cli.io.cubes.envi_grid import read_grid
from dcpd_cli.io.cubes.scene import Scene
from dcpd_cli.io.cubes.sources import source_of
from dcpd_cli.io.cubes.stored import Box
from dcpd_cli.io.envi_header import Header
from dcpd_cli.io.grid import Grid, Window
from dcpd_cli.io.inflate import check_compression
from dcpd_cli.io.options import ReadOptions
from dcpd_cli.io.wavelengths import unit_named

# TIFF and BigTIFF; JPEG 2000, PNG, ERDAS, VRT and classic netCDF. A header beside one of these does not
# describe its bytes.
MAGIC = (
    *(b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    *(b"\0\0\0\x0cjP  ", b"\x89PNG\r\n", b"EHFA_HEA", b"<VRTData", b"CDF\1", b"CDF\2"),
)
_FORMAT_NAMES = {"GTiff": "GeoTIFF"}
_silencing = threading.Lock()  # warning filters and exception hooks are shared by all threads


class UnrecognisedError(DcpdError):
    """GDAL has no driver for the file."""


@contextmanager
def _quietly() -> Iterator[None]:
    """No warning for a file without a grid, and no traceback when rasterio cannot decode GDAL's remarks."""
    from rasterio.errors import NotGeoreferencedWarning

    with _silencing, warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
        printed, unraisable = sys.excepthook, sys.unraisablehook
        sys.excepthook = lambda *error: None if error[0] is UnicodeDecodeError else printed(*error)
        sys.unraisablehook = lambda error: None if error.exc_type is UnicodeDecodeError else unraisable(error)
        try:
            yield
        finally:
            sys.excepthook, sys.unraisablehook = printed, unraisable


@contextmanager
def opened(path: Path, variable: str | None = None) -> Iterator[Any]:
    """A dataset for one use. Closing it empties GDAL's block cache, which so never outgrows one read."""
    import rasterio
    from rasterio._err import CPLE_BaseError
    from rasterio.errors import RasterioError

    try:
        with rasterio.Env(GDAL_ERROR_ON_LIBJPEG_WARNING=True):
            with _quietly():
                dataset = rasterio.open(variable or path.absolute())
            with dataset:
                yield dataset
    except (RasterioError, CPLE_BaseError, ValueError, KeyError) as error:
        cause = str(error.__cause__ or error).rstrip(".")[:300]
        kind = UnrecognisedError if "not recognized as" in cause else DcpdError
        raise kind(f"Cannot read {path}: {cause}. The file may be damaged: copy it again.") from error


@dataclass(frozen=True)
class GdalArray:
    """A `StoredArray` of (band, row, col)."""

    path: Path
    variable: str | None
    shape: tuple[int, ...]
    dtype: np.dtype
    chunks: tuple[int, ...]

    def read(self, box: Box) -> Array:
        bands, rows, cols = box
        with opened(self.path, self.variable) as dataset:
            window = ((rows.start, rows.stop), (cols.start, cols.stop))
            return dataset.read(list(range(bands.start + 1, bands.stop + 1)), window=window)


@dataclass(frozen=True)
class GdalMask:
    """The mask or alpha band that all bands share."""

    path: Path
    variable: str | None

    def read(self, window: Window) -> Mask:
        spans = ((window.row, window.row + window.rows), (window.col, window.col + window.cols))
        with opened(self.path, self.variable) as dataset:
            return dataset.read_masks(1, window=spans) != 0


def read(path: Path, header: Header | None, options: ReadOptions) -> Scene:
    """Metadata come from the file's own tags, then an EnMAP or DESIS XML, then a header; the later wins."""
    with opened(path) as dataset:
        variable = _subdataset(path, dataset, options.variable)
    with opened(path, variable) as dataset:
        scene = _describe(path, variable, dataset)
        _add_tags(scene, path, dataset, options)
    sensor_xml.add_metadata(scene, path)
    if header is not None:
        stated = tuple(header.integer(key, 0) for key in ("lines", "samples", "bands"))
        if stated[2] != scene.bands:
            scene.warnings.append(
                f"{header.path.name} was ignored: it has {stated[2]} bands, not {scene.bands}."
            )
            return scene
        envi.add_metadata(scene, header, options)
        if scene.grid.transform is None and not scene.grid.control_points and stated == scene.source.shape:
            scene.grid, heard = read_grid(header)
            scene.warnings += heard
    return scene


def _subdataset(path: Path, dataset: Any, wanted: str | None) -> str | None:
    """GDAL's name for the chosen variable of a container such as classic netCDF."""
    names = [name for key, name in dataset.tags(ns="SUBDATASETS").items() if key.endswith("_NAME")]
    variables = {name.rpartition(":")[2].strip("/"): name for name in names}
    if dataset.count:
        return None
    if wanted not in variables:
        listing = ", ".join(variables) or "no raster"
        raise DcpdError(f"{path} holds {listing}. Choose one of them with --variable.")
    return variables[wanted]


def _describe(path: Path, variable: str | None, dataset: Any) -> Scene:
    from rasterio.enums import ColorInterp, Interleaving, MaskFlags

    if len(set(dataset.dtypes)) != 1 or dataset.dtypes[0].startswith("complex"):
        raise DcpdError(
            f"{path} has bands of type {', '.join(set(dataset.dtypes))}; dcpd needs one real type."
        )
    shape, dtype = (dataset.count, dataset.height, dataset.width), np.dtype(dataset.dtypes[0])
    files = list(dict.fromkeys([path, *(Path(name) for name in dataset.files[1:] if Path(name).is_file())]))
    together = dataset.count if dataset.interleaving == Interleaving.pixel else 1
    chunks = (together, *dataset.block_shapes[0]) if dataset.driver != "VRT" else (1, 1, 1)
    source = source_of(GdalArray(path.absolute(), variable, shape, dtype, chunks), "brc")
    if dataset.driver != "VRT":
        held = sum(file.stat().st_size for file in files)
        check_compression(path, dataset.count * dataset.height * dataset.width * dtype.itemsize, held)
    if dataset.driver == "GTiff":
        _check_last_block(path, dataset)
    scene = Scene(
        format=_FORMAT_NAMES.get(dataset.driver, f"{dataset.driver} (GDAL)"),
        files=files,
        source=source,
        layout_options=("variable",) if variable else (),
        gain=np.array(dataset.scales),
        offset=np.array(dataset.offsets),
        nodata=tuple(dict.fromkeys(value for value in dataset.nodatavals if value is not None)),
        grid=_grid(dataset),
    )
    if MaskFlags.per_dataset in dataset.mask_flag_enums[0]:
        scene.masks.append(GdalMask(path.absolute(), variable))
        scene.notes.append("Pixels that the file's own mask or alpha band hides are left out.")
    if ColorInterp.alpha in (colours := dataset.colorinterp):
        scene.good = np.array([colour != ColorInterp.alpha for colour in colours])
    return scene


def _check_last_block(path: Path, dataset: Any) -> None:
    """Refuse a TIFF that is cut short now, rather than at the end of the first pass."""
    height, width = dataset.block_shapes[0]
    block = f"{(dataset.width - 1) // width}_{(dataset.height - 1) // height}"
    parts = (
        dataset.get_tag_item(f"BLOCK_{part}_{block}", "TIFF", dataset.count) for part in ("OFFSET", "SIZE")
    )
    end, held = sum(int(part or 0) for part in parts), path.stat().st_size
    if end > held:
        raise DcpdError(
            f"{path} holds {held:,} bytes, but its last block ends at byte {end:,}.\n"
            "The file may be cut short: copy it again."
        )


def _grid(dataset: Any) -> Grid:
    transform = dataset.transform
    if not transform.is_identity and not transform.is_degenerate and np.isfinite(transform[:6]).all():
        return Grid(crs=crs_text(dataset.crs), transform=tuple(transform)[:6])
    points, crs = dataset.gcps
    return Grid(crs=crs_text(crs), control_points=tuple((p.row, p.col, p.x, p.y) for p in points))


def _lowered(tags: dict[str, str]) -> dict[str, str]:
    return {key.lower().replace("_", " "): value for key, value in tags.items()}


def _numbers(tags: list[dict[str, str]], *keys: str) -> Vector | None:
    """The values of the first of these tags that is a number in every band."""
    for key in keys:
        try:
            return np.array([float(band[key]) for band in tags])
        except (KeyError, ValueError):
            continue
    return None


def _add_tags(scene: Scene, path: Path, dataset: Any, options: ReadOptions) -> None:
    overall = _lowered(dataset.tags())
    lists = {
        key: value.strip("{}[] \n") for key, value in (overall | _lowered(dataset.tags(ns="ENVI"))).items()
    }
    envi.add_metadata(scene, Header(path, {key: value for key, value in lists.items() if value}), options)
    tags = [_lowered(dataset.tags(band)) for band in dataset.indexes]
    if (good := _numbers(tags, "bbl", "good wavelengths")) is not None:
        scene.good = good != 0
    keys = ("wavelength", "wavelengths", "central wavelength", "netcdf dim wavelength")
    if (centres := _numbers(tags, *keys)) is not None:
        units = overall | tags[0]
        scene.wavelengths, scene.fwhm = centres, _numbers(tags, "fwhm") if "fwhm" in tags[0] else scene.fwhm
        scene.wavelength_units = units.get("wavelength units") or units.get("wavelength unit")
    imagery = [_lowered(dataset.tags(band, ns="IMAGERY")) for band in dataset.indexes]
    if scene.wavelengths is not None:
        widths = _numbers(imagery, "fwhm um")
        scale = {"um": 1, "nm": 1000}.get(unit_named(scene.wavelength_units) or "")
        if scene.fwhm is None and widths is not None and scale:
            scene.fwhm = widths * scale
    elif (centres := _numbers(imagery, "central wavelength um")) is not None:
        scene.wavelengths, scene.fwhm, scene.wavelength_units = centres, _numbers(imagery, "fwhm um"), "um"
    else:
        try:
            envi.wavelengths_from_names(scene, dataset.descriptions)
        except UnicodeDecodeError:
            scene.notes.append("The band names are not UTF-8, so no wavelengths were looked for in them.")

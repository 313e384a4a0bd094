"""One small scene, and writers that save it in each format and sensor layout."""

import gzip

import h5py
import numpy as np
import rasterio
import scipy.io
from rasterio.crs import CRS

ROWS, COLS, BANDS = 14, 11, 12
WAVELENGTHS = np.linspace(450.0, 2100.0, BANDS)
TRANSFORM = (30.0, 0.0, 500100.0, 0.0, -30.0, 4100200.0)
UTM = "EPSG:32611"
MAP_INFO = "UTM, 1, 1, 500100, 4100200, 30, 30, 11, North, WGS-84, units=Meters"
COORDINATES = {
    "y": 4100185 - 30.0 * np.arange(ROWS),
    "x": 500115 + 30.0 * np.arange(COLS),
    "wavelength": WAVELENGTHS / 1000,
}
ORDERS = {"bsq": (2, 0, 1), "bil": (0, 2, 1), "bip": (0, 1, 2)}
ENVI_TYPES = {"u1": 1, "i2": 2, "i4": 3, "f4": 4, "f8": 5, "u2": 12, "u4": 13, "i8": 14, "u8": 15}


def make_counts(rows=ROWS, cols=COLS, bands=BANDS):
    """Three materials mixed, as reflectance x 10000."""
    rng = np.random.default_rng(7)
    spectra = 0.1 + 0.7 * rng.random((3, bands))
    mixed = rng.dirichlet([0.4] * 3, (rows, cols)) @ spectra + rng.normal(0, 0.002, (rows, cols, bands))
    return np.round(mixed * 10000).astype("i2")


COUNTS = make_counts()
REFLECTANCE = COUNTS / 10000


def braces(values):
    return "{" + ", ".join(map(str, values)) + "}"


def envi(folder, values=COUNTS, interleave="bsq", name="scene.img", header="scene.hdr", edit=None, **fields):
    """Write a cube and return its header. A field of None is left out; `edit` turns the text into bytes."""
    rows, cols, bands = values.shape
    entries = {
        "samples": cols,
        "lines": rows,
        "bands": bands,
        "header_offset": 0,
        "file_type": "ENVI Standard",
        "data_type": ENVI_TYPES[values.dtype.str[1:]],
        "interleave": interleave,
        "byte_order": int(values.dtype.byteorder == ">"),
        "wavelength_units": "Nanometers",
        "wavelength": braces(np.linspace(450.0, 2100.0, bands)),
        "reflectance_scale_factor": 10000 if values.dtype.kind != "f" else None,
        "map_info": braces([MAP_INFO]),
    } | fields
    text = "ENVI\n" + "".join(f"{k.replace('_', ' ')} = {v}\n" for k, v in entries.items() if v is not None)
    data = b"\xa5" * (entries["header_offset"] or 0) + values.transpose(ORDERS[interleave.lower()]).tobytes()
    (folder / name).write_bytes(gzip.compress(data) if fields.get("file_compression") else data)
    edited = edit(text) if edit else text
    (folder / header).write_bytes(edited if isinstance(edited, bytes) else edited.encode())
    return folder / header


def geotiff(folder, values=COUNTS, name="scene.tif", tagged=True, **profile):
    rows, cols, bands = values.shape
    profile = {"driver": "GTiff", "crs": UTM, "transform": rasterio.Affine(*TRANSFORM)} | profile
    with rasterio.open(
        folder / name, "w", height=rows, width=cols, count=bands, dtype=values.dtype, **profile
    ) as file:
        file.write(values.transpose(2, 0, 1))
        if tagged:
            file.scales = [1e-4] * bands
            for band, centre in enumerate(np.linspace(0.45, 2.1, bands), 1):
                file.update_tags(band, wavelength=str(centre), wavelength_units="Micrometers")
    return folder / name


def with_xml(folder, sensor):
    band, width = {"ENMAP01": ("bandID", "FWHMOfBand"), "DESIS": ("band", "wavelengthWidthOfBand")}[sensor]
    gain, offset = ("GainOfBand", "OffsetOfBand") if sensor == "ENMAP01" else ("gainOfBand", "offsetOfBand")
    entries = "".join(
        f"<{band}><wavelengthCenterOfBand>{centre}</wavelengthCenterOfBand><{width}>7</{width}>"
        f"<{gain}>0.0001</{gain}><{offset}>0.05</{offset}></{band}>"
        for centre in WAVELENGTHS
    )
    (folder / f"{sensor}-L2A-METADATA.XML").write_text(
        f'<?xml version="1.0" encoding="UTF-8"?><a><specific><bandCharacterisation>{entries}'
        "</bandCharacterisation></specific></a>"
    )
    return geotiff(folder, COUNTS - 500, f"{sensor}-L2A-SPECTRAL_IMAGE.TIF", tagged=False)


def tiff_with_header(folder):
    header = envi(folder, name="scene.tif", file_type="TIFF")
    geotiff(folder, name="other.tif", tagged=False, compress="lzw").replace(folder / "scene.tif")
    return header


def esri(folder):
    COUNTS.transpose(0, 2, 1).astype(">i2").tofile(folder / "scene.bil")
    (folder / "scene.prj").write_text(CRS.from_string(UTM).to_wkt(version="WKT1_ESRI"))
    (folder / "scene.hdr").write_text(
        f"BYTEORDER M\nLAYOUT BIL\nNROWS {ROWS}\nNCOLS {COLS}\nNBANDS {BANDS}\nNBITS 16\n"
        "PIXELTYPE SIGNEDINT\nULXMAP 500115\nULYMAP 4100185\nXDIM 30\nYDIM 30\nWAVELENGTHS\n"
        + "\n".join(map(str, WAVELENGTHS))
        + "\nWAVELENGTHS_END\n"
    )
    return folder / "scene.hdr"


def raw(folder):
    COUNTS.transpose(0, 2, 1).astype(">i2").tofile(folder / "SCENE")
    return folder / "SCENE"


def npy(folder, values=REFLECTANCE, name="scene.npy"):
    np.save(folder / name, values)
    return folder / name


def mat5(folder, compress=True, name="scene.mat", **variables):
    scipy.io.savemat(folder / name, variables, do_compression=compress)
    return folder / name


def mat73(folder, compression="gzip", name="scene.mat", **variables):
    with h5py.File(folder / name, "w", userblock_size=512) as file:
        for key, value in variables.items():
            dataset = file.create_dataset(key, data=np.atleast_2d(value).T, compression=compression)
            dataset.attrs["MATLAB_class"] = np.bytes_("double")
    with (folder / name).open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return folder / name


def hdf5(folder, datasets, attributes=None, name="scene.h5", **creation):
    """`attributes` maps a node's path to its attributes."""
    with h5py.File(folder / name, "w") as file:
        for key, value in datasets.items():
            file.create_dataset(key, data=value, **(creation if np.ndim(value) > 1 else {}))
        for key, values in (attributes or {}).items():
            file[key].attrs.update(values)
    return folder / name


def neon(folder, **windows):
    group, system = "SITE/Reflectance", "SITE/Reflectance/Metadata/Coordinate_System"
    datasets = {
        f"{group}/Reflectance_Data": COUNTS,
        f"{group}/Metadata/Spectral_Data/Wavelength": WAVELENGTHS,
        f"{group}/Metadata/Ancillary_Imagery/Weather_Quality_Indicator": np.zeros((ROWS, COLS, 3), "u1"),
        f"{system}/EPSG Code": b"32611",
        f"{system}/Map_Info": (MAP_INFO + ", 0").encode(),
    }
    scale = {"Scale_Factor": 10000.0, "Data_Ignore_Value": -9999.0}
    return hdf5(folder, datasets, {f"{group}/Reflectance_Data": scale, group: windows}, compression="gzip")


def lookup_tables():
    """The swath turned a quarter, inside a border of empty cells. Entries count from 1."""
    return tuple(np.pad(np.rot90(index + 1), 1).astype("i4") for index in np.indices((ROWS, COLS)))


def gdal_order():
    return rasterio.Affine(*TRANSFORM).to_gdal()


def emit(folder, good=None):
    rows, cols = lookup_tables()
    datasets = {
        "reflectance": REFLECTANCE.astype("f4"),
        "sensor_band_parameters/wavelengths": WAVELENGTHS,
        "sensor_band_parameters/fwhm": np.full(BANDS, 8.5),
        "sensor_band_parameters/good_wavelengths": np.ones(BANDS, "u1") if good is None else good,
        "location/glt_x": cols,
        "location/glt_y": rows,
    }
    root = {"geotransform": gdal_order(), "spatial_ref": np.bytes_(CRS.from_string(UTM).to_wkt())}
    return hdf5(folder, datasets, {"/": root, "reflectance": {"_FillValue": [-9999.0]}}, "scene.nc")


def aviris(folder, swath=False):
    datasets = {
        "reflectance/reflectance": REFLECTANCE.transpose(2, 0, 1).astype("f4"),
        "reflectance/wavelength": WAVELENGTHS,
        "transverse_mercator": 0,
    }
    if swath:
        rows, cols = lookup_tables()
        datasets |= {"geolocation_lookup_table/line": -rows, "geolocation_lookup_table/sample": cols}
    mapping = {"spatial_ref": CRS.from_string(UTM).to_wkt(), "GeoTransform": " ".join(map(str, gdal_order()))}
    return hdf5(folder, datasets, {"transverse_mercator": mapping}, "scene.nc", compression="gzip")


def swath_positions():
    rows, cols = np.indices((ROWS, COLS))
    return 37 - 0.01 * rows + 0.002 * cols, -117 + 0.01 * cols


def prisma(folder, level="L2D"):
    """Descending bands, with one unused in each spectrometer."""
    swath = f"HDFEOS/SWATHS/PRS_{level}_HCO"
    datasets, root = {}, {"Epsg_Code": 32611}
    for name, part, shift in (("Vnir", slice(0, 5), 0), ("Swir", slice(5, None), 1000)):
        counts = np.pad(COUNTS[:, :, part][:, :, ::-1] + shift, ((0, 0), (0, 0), (1, 0)))
        datasets[f"{swath}/Data Fields/{name.upper()}_Cube"] = counts.transpose(0, 2, 1).astype("u2")
        datasets[f"{swath}/Data Fields/{name.upper()}_PIXEL_L2_ERR_MATRIX"] = 0 * counts.transpose(0, 2, 1)
        root[f"List_Cw_{name}"] = np.pad(WAVELENGTHS[part][::-1], (1, 0))
        if level == "L1":
            root |= {f"ScaleFactor_{name}": 10000.0, f"Offset_{name}": shift / 10000}
        else:
            root |= {f"L2Scale{name}Min": -shift / 10000, f"L2Scale{name}Max": (65535 - shift) / 10000}
    if level == "L1":
        for name, values in zip(("Latitude", "Longitude"), swath_positions(), strict=True):
            datasets[f"{swath}/Geolocation Fields/{name}_VNIR"] = values
    root |= {"Product_ULcorner_easting": 500115, "Product_LRcorner_easting": 500085 + 30 * COLS}
    root |= {"Product_ULcorner_northing": 4100185, "Product_LRcorner_northing": 4100215 - 30 * ROWS}
    return hdf5(folder, datasets, {"/": root}, "scene.he5")


def tanager(folder, kind="GRIDS", flags=None):
    product = f"HDFEOS/{kind}/HYP"
    cube = f"{product}/Data Fields/surface_reflectance"
    datasets = {
        cube: REFLECTANCE.transpose(2, 0, 1).astype("f4"),
        f"{cube}_uncertainty": np.ones((BANDS, ROWS, COLS), "f4"),
        f"{product}/Data Fields/nodata_pixels": np.zeros((ROWS, COLS), "u1") if flags is None else flags,
        "HDFEOS INFORMATION/StructMetadata.0": np.bytes_(
            'GridName="HYP"\n\tUpperLeftPointMtrs=(500100.00,4100200.00)\n'
            f"\tLowerRightMtrs=({500100 + 30 * COLS},{4100200 - 30 * ROWS})\n"
        ),
    }
    for name, values in zip(("Latitude", "Longitude"), swath_positions(), strict=True):
        datasets[f"{product}/Geolocation Fields/{name}"] = values
    attributes = {cube: {"wavelengths": WAVELENGTHS, "_FillValue": -9999.0}, product: {"epsg_code": 32611}}
    return hdf5(folder, datasets, attributes, compression="gzip")


def pace(folder):
    latitude, longitude = swath_positions()
    datasets = {
        "geophysical_data/rhos": COUNTS - 500,
        "sensor_band_parameters/wavelength_3d": WAVELENGTHS,
        "navigation_data/latitude": latitude,
        "navigation_data/longitude": longitude,
    }
    return hdf5(
        folder, datasets, {"geophysical_data/rhos": {"scale_factor": 1e-4, "add_offset": 0.05}}, "a.nc"
    )


def cf(folder, order=("x", "wavelength", "y"), values=COUNTS, **attributes):
    """Named dimensions in any order, and a leading time axis of length 1."""
    cube = values.transpose([list(COORDINATES).index(name) for name in order])[None]
    described = {
        "cube": {"scale_factor": 1e-4, "grid_mapping": "utm"} | attributes,
        "utm": {"crs_wkt": CRS.from_string(UTM).to_wkt(version="WKT2_2019")},
        "wavelength": {"units": "um"},
    }
    path = hdf5(folder, COORDINATES | {"cube": cube, "utm": 0}, described, "scene.nc", chunks=True)
    with h5py.File(path, "r+") as file:
        for axis, name in enumerate(order, 1):
            file[name].make_scale(name)
            file["cube"].dims[axis].attach_scale(file[name])
    return path


def cf_without_scales(folder, labels=()):
    datasets = COORDINATES | {"cube": REFLECTANCE.transpose(2, 0, 1), "crs": 0}
    path = hdf5(folder, datasets, {"crs": {"spatial_ref": CRS.from_string(UTM).to_wkt()}})
    with h5py.File(path, "r+") as file:
        for axis, label in enumerate(labels):
            file["cube"].dims[axis].label = label
    return path


def netcdf3(folder, order=("y", "x", "wavelength"), unlimited=False, version=1):
    with scipy.io.netcdf_file(folder / "scene.nc", "w", version=version) as file:
        for name in order:
            file.createDimension(name, None if unlimited and name == order[0] else len(COORDINATES[name]))
            file.createVariable(name, "d", (name,))[:] = COORDINATES[name]
        cube = file.createVariable("cube", "h", order)
        cube[:] = COUNTS.transpose([list(COORDINATES).index(name) for name in order])
        cube.scale_factor, file.crs_wkt = 1e-4, CRS.from_string(UTM).to_wkt()
    return folder / "scene.nc"


_BY_COLUMN = COUNTS.reshape(-1, BANDS, order="F").T
_RAW = {"shape": f"{ROWS}x{COLS}x{BANDS}", "dtype": "int16", "interleave": "bil", "byte_order": "big"}
_SIZE = {"shape": f"{ROWS}x{COLS}"}

# name: (writer, the options that it needs, whether it lies on TRANSFORM's grid)
FORMATS = {
    "envi-bsq": (envi, {}, True),
    "envi-bil-big": (lambda f: envi(f, COUNTS.astype(">u2"), "bil", header_offset=37), {}, True),
    "envi-bip-float": (lambda f: envi(f, REFLECTANCE, "bip"), {}, True),
    "envi-gzip": (lambda f: envi(f, file_compression=1, header_offset=5), {}, True),
    "envi-beside-tiff": (tiff_with_header, {}, True),
    "esri": (esri, {"scale_factor": 10000}, True),
    "raw": (raw, _RAW | {"scale_factor": 10000}, False),
    "geotiff": (geotiff, {}, True),
    "geotiff-tiled": (lambda f: geotiff(f, tiled=True, interleave="band", compress="deflate"), {}, True),
    "erdas": (lambda f: geotiff(f, name="a.img", tagged=False, driver="HFA"), {"scale_factor": 10000}, True),
    "enmap": (lambda f: with_xml(f, "ENMAP01"), {}, True),
    "desis": (lambda f: with_xml(f, "DESIS"), {}, True),
    "npy": (npy, {}, False),
    "npy-fortran": (lambda f: npy(f, np.asfortranarray(REFLECTANCE)), {}, False),
    "npy-bands-first": (lambda f: npy(f, REFLECTANCE.transpose(2, 0, 1).copy()), {"axes": "band,y,x"}, False),
    "npy-matrix": (lambda f: npy(f, REFLECTANCE.reshape(-1, BANDS)), _SIZE, False),
    "mat-cube": (lambda f: mat5(f, cube=REFLECTANCE, wavelength=WAVELENGTHS), {}, False),
    "mat-struct": (lambda f: mat5(f, s={"about": "text", "cube": REFLECTANCE}), {}, False),
    "mat-zhu": (lambda f: mat5(f, False, Y=_BY_COLUMN, nRow=ROWS, nCol=COLS, maxValue=10000), {}, False),
    "mat-hysupp": (
        lambda f: mat5(f, Y=REFLECTANCE.reshape(-1, BANDS).T, D=np.ones((BANDS, 300)), H=ROWS, W=COLS, M=300),
        {},
        False,
    ),
    "mat-pixels-by-bands": (lambda f: mat5(f, A=_BY_COLUMN.T / 10000), _SIZE, False),
    "mat73-cube": (lambda f: mat73(f, None, cube=REFLECTANCE), {}, False),
    "mat73-zhu": (lambda f: mat73(f, V=_BY_COLUMN / 10000, nRow=ROWS, nCol=COLS), {}, False),
    "mat73-pixels-by-bands": (lambda f: mat73(f, A=_BY_COLUMN.T / 10000), _SIZE, False),
    "hdf5": (
        lambda f: hdf5(f, {"a/b": REFLECTANCE.transpose(2, 0, 1), "wavelength": WAVELENGTHS}),
        {},
        False,
    ),
    "neon": (neon, {}, True),
    "emit": (emit, {}, False),
    "aviris": (aviris, {}, True),
    "aviris-swath": (lambda f: aviris(f, swath=True), {}, False),
    "prisma-l2d": (prisma, {}, True),
    "prisma-l1": (lambda f: prisma(f, "L1"), {}, False),
    "tanager-ortho": (tanager, {}, True),
    "tanager-basic": (lambda f: tanager(f, "SWATHS"), {}, False),
    "pace": (pace, {}, False),
    "cf": (cf, {}, True),
    "cf-unnamed-dimensions": (cf_without_scales, {}, True),
    "cf-labelled-dimensions": (lambda f: cf_without_scales(f, ("wavelength", "y", "x")), {}, True),
    "netcdf3": (netcdf3, {}, True),
    "netcdf3-records": (lambda f: netcdf3(f, ("wavelength", "y", "x"), unlimited=True, version=2), {}, True),
}

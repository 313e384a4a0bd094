"""HDF5 and netCDF-4: one module a sensor's layout, and `generic` for any other file."""

from pathlib import Path

from dcpd_cli.io.cubes.hdf5 import aviris, emit, generic, neon, pace, prisma, tanager
from dcpd_cli.io.cubes.hdf5.access import is_hdf5, opened, source_of_dataset
from dcpd_cli.io.cubes.scene import Scene
from dcpd_cli.io.options import ReadOptions

__all__ = ["is_hdf5", "opened", "read", "source_of_dataset"]

# Each takes the file and the dataset that was chosen, and returns None if the layout is not its own.
_SENSORS = (neon.read, emit.read, prisma.read, tanager.read, aviris.read, pace.read)


def read(path: Path, options: ReadOptions) -> Scene:
    with opened(path) as root:
        dataset = generic.find_dataset(root, path, options)
        scenes = (reader(root, dataset, options) for reader in _SENSORS if dataset.ndim == 3)
        scene = next(filter(None, scenes), None) or generic.read(root, dataset, options)
    scene.files = [path]
    return scene

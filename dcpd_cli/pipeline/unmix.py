"""The main job: open, screen, find the endmembers, make the maps, publish."""

import dataclasses
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Literal

import numpy as np

from dcpd_cli import kernels
from dcpd_cli.arrays import Array
from dcpd_cli.io.cube import Cube
from dcpd_cli.io.cubes import open_cube, screen
from dcpd_cli.io.results.folder import ResultFolder
from dcpd_cli.io.results.layout import USUAL_FILES
from dcpd_cli.io.results.maps import MapWriter
from dcpd_cli.io.results.model import Result, Stage
from dcpd_cli.io.results.record import describe_input, plain, to_record, versions
from dcpd_cli.io.results.tables import write_endmembers
from dcpd_cli.pipeline.execution import passes_for
from dcpd_cli.pipeline.observer import Observer, Warnings
from dcpd_cli.pipeline.passes import Passes
from dcpd_cli.pipeline.report import with_report
from dcpd_cli.pipeline.search import Found, find_endmembers
from dcpd_cli.pipeline.settings import Settings
from dcpd_cli.pipeline.solve_pass import Mapper, solve_pass
from dcpd_cli.solvers.pixels import lower_bound_percent, percent

SLOW_KERNELS = (
    "dcpd is running without its compiled kernels, which makes it many times slower. "
    "Install a C compiler (gcc or clang), then install dcpd again."
)


def unmix(
    cube: Cube | Path | str,
    rank: int | Literal["auto"] | None = None,
    output: Path | str | None = None,
    *,
    settings: Settings | None = None,
    observer: Observer | None = None,
    **changes: Any,
) -> Result:
    """Find a cube's endmembers and map their abundances, as ``dcpd unmix`` does.

    With `output`, the result folder is written there; without, the maps are kept in memory. Further
    keywords are fields of `Settings`, and win over `settings`.
    """
    settings = (settings or Settings()).for_job(rank, **changes)
    observer = observer or Observer()
    warnings = Warnings(observer)
    cube = opened(cube, settings)
    with ExitStack() as stack:
        folder = None if output is None else stack.enter_context(result_folder(output, cube, settings))
        passes = stack.enter_context(passes_for(settings, observer))
        cube = screened(cube, observer, warnings)
        found = find_endmembers([cube], settings, passes, warnings)
        return map_cube(cube, found, settings, passes, warnings, folder)


def opened(cube: Cube | Path | str, settings: Settings) -> Cube:
    """The cube, with only its metadata read."""
    if isinstance(cube, Cube):
        settings.check_nothing_to_read()
        return cube
    return open_cube(Path(cube), settings)


def screened(cube: Cube, observer: Observer, warnings: Warnings) -> Cube:
    """The cube without its dead bands. What reading it showed is passed on."""
    cube = screen(cube)
    for note in cube.notes:
        observer.detail(note)
    warnings.add(*cube.warnings, *([] if kernels.COMPILED else [SLOW_KERNELS]))
    return cube


def result_folder(output: Path | str, cube: Cube, settings: Settings) -> ResultFolder:
    return ResultFolder(
        output, settings.overwrite, [*cube.files, *settings.input_files], file_names(settings)
    )


def file_names(settings: Settings) -> list[str]:
    """The files that a run may write."""
    names = [name for name in USUAL_FILES if not (settings.no_report and name.endswith((".png", ".html")))]
    if settings.abundances == "scaled":
        names.append("scale.tif")
    if settings.library or settings.endmembers:
        names.append("classes.tif")
    return names


def map_cube(
    cube: Cube,
    found: Found,
    settings: Settings,
    passes: Passes,
    warnings: Warnings,
    folder: ResultFolder | None,
    command: str | None = None,
) -> Result:
    """Make a cube's maps of these endmembers, and publish the result if there is a folder."""
    cube = dataclasses.replace(cube, used=found.used)
    mapper = Mapper(
        cube, found.spectra, found.endmembers, settings.abundances, want_gram=found.bound_percent is None
    )
    in_memory: dict[str, Array] = {}
    began = time.perf_counter()
    with map_writers(cube, mapper.layers, folder, in_memory) as write:
        totals = solve_pass(mapper, passes, write)
    error = percent(totals.band_squares.sum(), totals.energy)
    last = Stage(name=settings.abundances, relative_error_percent=error, seconds=time.perf_counter() - began)
    bound = found.bound_percent
    if bound is None:
        bound = lower_bound_percent(np.asarray(totals.gram), len(found.spectra))
    destination = ["-o", folder.path] if folder else []
    result = Result(
        endmembers=tuple(
            dataclasses.replace(member, mean_abundance=float(total / totals.pixels))
            for member, total in zip(found.endmembers, totals.abundances, strict=True)
        ),
        spectra=found.spectra,
        bands=cube.used + 1,
        wavelengths_nm=cube.used_wavelengths_nm,
        relative_error_percent=error,
        lower_bound_percent=min(bound, error),  # rounding aside
        stages=(*found.stages, last),
        band_rmse=np.sqrt(totals.band_squares / totals.pixels),
        valid_pixels=totals.pixels,
        fitted_pixels=found.fitted_pixels,
        input=describe_input(cube) | ({"library": found.library} if found.library else {}),
        settings=plain(settings),
        rank_choice=found.rank_choice,
        command=command or settings.command_line("dcpd", "unmix", cube.path, *destination),
        warnings=warnings.texts,
        notes=cube.notes + found.notes,
        versions=versions(),
        maps=in_memory,
    )
    return _publish(result, folder, settings, passes.observer) if folder else result


def _publish(result: Result, folder: ResultFolder, settings: Settings, observer: Observer) -> Result:
    names = [member.name for member in result.endmembers]
    write_endmembers(folder.staging, names, result.spectra, result.bands, result.wavelengths_nm)
    if not settings.no_report:
        result = with_report(result, folder, observer)
    folder.commit(to_record(result))
    return dataclasses.replace(result, folder=folder.path)


@contextmanager
def map_writers(
    cube: Cube, layers: dict[str, list[str]], folder: ResultFolder | None, in_memory: dict[str, Array]
) -> Iterator[Callable[[str, int, Array], None]]:
    if folder is None:
        for name, names in layers.items():
            in_memory[name] = np.empty((cube.rows, cube.cols, len(names)), np.float32)
        yield lambda name, start, block: np.copyto(in_memory[name][start : start + len(block)], block)
        return
    with ExitStack() as stack:
        writers = {
            name: stack.enter_context(
                MapWriter(folder.staging / f"{name}.tif", names, cube.grid, cube.window)
            )
            for name, names in layers.items()
        }
        yield lambda name, start, block: writers[name].write(start, block)

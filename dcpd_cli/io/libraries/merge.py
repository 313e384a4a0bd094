"""Spectra from several files or instruments, put on shared bands."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from dcpd_cli.arrays import Matrix, Vector
from dcpd_cli.errors import DcpdError
from dcpd_cli.io.libraries.draft import check_shape
from dcpd_cli.io.libraries.resample import resample
from dcpd_cli.io.library import Library
from dcpd_cli.io.limits import MAX_BANDS

_MOST_NOTES = 8


def merge(parts: list[Library], path: Path) -> Library:
    """One library of all the parts' spectra, in order. Parts either all have wavelengths, or none has."""
    first = parts[0]
    notes = [
        note for part in parts for note in part.notes if len(parts) == 1 or not note.startswith("Missing")
    ]
    total = sum(len(part.spectra) for part in parts)
    if all(_same(part.wavelengths_nm, first.wavelengths_nm) for part in parts):
        if odd := [part for part in parts if part.spectra.shape[1] != first.spectra.shape[1]]:
            raise DcpdError(
                f"{first.path} has {first.spectra.shape[1]:,} bands and {odd[0].path} has "
                f"{odd[0].spectra.shape[1]:,}, and neither has wavelengths. Keep them in separate folders."
            )
        check_shape(path, total, first.spectra.shape[1])
        spectra, centres = np.vstack([part.spectra for part in parts]), first.wavelengths_nm
        fwhm = first.fwhm_nm if all(_same(part.fwhm_nm, first.fwhm_nm) for part in parts) else None
        numbers = (
            first.band_numbers
            if all(_same(part.band_numbers, first.band_numbers) for part in parts)
            else None
        )
    else:
        spectra, centres, grids = _on_shared_wavelengths(parts, total, path)
        fwhm = numbers = None
        notes.insert(
            0,
            f"The spectra come on {grids:,} sets of wavelengths. Each was interpolated onto {len(centres):,} "
            "shared ones, within its own range.",
        )
    titles = dict.fromkeys(title for part in parts for title in part.labels)
    return Library(
        path=path,
        files=tuple(dict.fromkeys(file for part in parts for file in part.files)),
        format=" and ".join(dict.fromkeys(part.format for part in parts)),
        spectra=spectra,
        names=tuple(name for part in parts for name in part.names),
        wavelengths_nm=centres,
        fwhm_nm=fwhm,
        band_numbers=numbers,
        labels={
            title: tuple(label for part in parts for label in part.labels.get(title, ("",) * len(part.names)))
            for title in titles
        },
        notes=_few(notes),
        warnings=_few([warning for part in parts for warning in part.warnings]),
    )


def _same(one: np.ndarray | None, other: np.ndarray | None) -> bool:
    return one is other if one is None or other is None else np.array_equal(one, other)


def _on_shared_wavelengths(parts: list[Library], total: int, path: Path) -> tuple[Matrix, Vector, int]:
    """Every instrument's own wavelengths are kept, so that interpolating onto them all loses nothing."""
    members: dict[bytes, list[int]] = defaultdict(list)
    for index, part in enumerate(parts):
        if part.wavelengths_nm is None:
            raise DcpdError(f"Some spectra of {path} have wavelengths, but {part.names[0]!r} has none.")
        members[part.wavelengths_nm.tobytes()].append(index)
    shared = np.unique(np.concatenate([np.frombuffer(grid) for grid in members]))
    if len(shared) > MAX_BANDS:
        # Thinned evenly in log wavelength: 0.2 to 200 µm still has a channel every 0.07%.
        position = np.log(shared / shared[0]) / np.log(shared[-1] / shared[0])
        shared = shared[np.unique((position * (MAX_BANDS - 1)).astype(int), return_index=True)[1]]
    check_shape(path, total, len(shared))
    spectra = np.empty((total, len(shared)))
    starts = np.cumsum([0, *(len(part.spectra) for part in parts)])
    for grid, indices in members.items():
        rows = np.concatenate([np.arange(starts[index], starts[index + 1]) for index in indices])
        own = np.vstack([parts[index].spectra for index in indices])
        spectra[rows] = resample(own, np.frombuffer(grid), shared)[0]
    return spectra, shared, len(members)


def _few(messages: list[str]) -> tuple[str, ...]:
    distinct = list(dict.fromkeys(messages))
    if len(distinct) <= _MOST_NOTES + 1:
        return tuple(distinct)
    return (
        *distinct[:_MOST_NOTES],
        f"{len(distinct) - _MOST_NOTES:,} more remarks like these are not shown.",
    )

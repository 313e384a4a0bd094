"""Zeros that stand for no measurement: field libraries often blank their noisy channels so."""

import numpy as np

from dcpd_cli.arrays import Matrix, Vector

# Each water-vapour region in nm: a clear wavelength below it, its opaque core, and a clear one above it.
_WATER_VAPOUR = ((1270, 1370, 1400, 1600), (1700, 1830, 1900, 2100))
# A spectrum this faint beside a region, against its peak, may truly be 0 inside it, as water is.
_FAINT = 0.02


def without_blank_channels(spectra: Matrix) -> Matrix:
    """NaN in the channels where every spectrum is exactly 0."""
    suspects = np.flatnonzero((spectra[0] == 0) | np.isnan(spectra[0]))
    blank = suspects[~np.nan_to_num(spectra[:, suspects]).any(axis=0)]
    if not (spectra[:, blank] == 0).any() or len(blank) == spectra.shape[1]:
        return spectra
    spectra = spectra.copy()
    spectra[:, blank] = np.nan
    return spectra


def without_blank_water_vapour(spectra: Matrix, wavelengths_nm: Vector) -> Matrix:
    """NaN where a spectrum is exactly 0 across a water-vapour region, and well above it on both sides."""
    cleaned = spectra
    for below, core_start, core_end, above in _WATER_VAPOUR:
        core = np.flatnonzero((wavelengths_nm >= core_start) & (wavelengths_nm <= core_end))
        if not core.size:
            continue
        rows = np.flatnonzero((spectra[:, core] == 0).all(axis=1))
        sides = [int(np.abs(wavelengths_nm - side).argmin()) for side in (below, above)]
        rows = rows[spectra[rows][:, sides].min(axis=1) > _FAINT * np.nanmax(spectra[rows], axis=1)]
        if rows.size:
            cleaned = spectra.copy() if cleaned is spectra else cleaned
            region = np.ix_(rows, (wavelengths_nm > below) & (wavelengths_nm < above))
            cleaned[region] = np.where(spectra[region] == 0, np.nan, spectra[region])
    return cleaned

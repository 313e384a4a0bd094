"""The power of ten between a library's values and a cube's."""

import numpy as np

from dcpd_cli.arrays import Array

# Reflectance is stored as a fraction, in percent, or times 1,000 or 10,000.
_STORED_SCALES = (100.0, 1000.0, 10000.0)
# Bright targets and glints pass a reflectance of 1, but a whole scene's bright level does not pass this.
BRIGHTEST_FRACTION = 1.5
# Materials differ in brightness by this much in the same units, so a smaller ratio proves nothing.
BRIGHTNESS_RATIO = 7.0
# The ratio of fresh snow to deep water. Beyond it, not even two sets of fractions share a unit.
_WIDEST_FRACTION_RATIO = 300.0
_MOST_SPECTRA = 4000


def reconcile_scale(atoms: Array, pixels: Array) -> tuple[float, str | None]:
    """Give the factor by which to multiply the atoms, and a warning if there is anything to say.

    `pixels` is a sample of the cube's valid pixels, (pixels, bands). A library that is far brighter or
    darker than the scene, yet seems to share its units, gets the factor 1 and a warning.
    """
    library_typical, library_bright = _levels(atoms)
    cube_typical, cube_bright = _levels(pixels)
    if not (library_typical > 0 and cube_typical > 0):
        return 1.0, None
    # Either level alone misleads: a lake lowers the typical one, and one white panel lifts the bright one.
    ratio = float(np.sqrt(cube_typical / library_typical) * np.sqrt(cube_bright / library_bright))
    apart = max(ratio, 1 / ratio)
    if apart <= BRIGHTNESS_RATIO:
        return 1.0, None

    levels = f"The library's values are typically {library_typical:.3g} and the cube's {cube_typical:.3g}"
    dimmer, brighter = sorted((library_bright, cube_bright))
    if brighter <= BRIGHTEST_FRACTION and apart <= _WIDEST_FRACTION_RATIO:
        return 1.0, (
            f"{levels}. Both look like reflectance from 0 to 1, so the library was not rescaled, and "
            "abundances may be far from 1. --library-scale FACTOR rescales it."
        )
    power = 10.0 ** round(np.log10(apart))
    possible = [scale for scale in _STORED_SCALES if brighter <= BRIGHTEST_FRACTION * scale]
    if BRIGHTEST_FRACTION / _WIDEST_FRACTION_RATIO <= dimmer <= BRIGHTEST_FRACTION and possible:
        power = min(possible, key=lambda scale: abs(np.log(scale / apart)))
    done = f"{'multiplied' if ratio > 1 else 'divided'} by {power:,.0f}"
    return power if ratio > 1 else 1 / power, (
        f"{levels}, so the library was {done}. --library-scale FACTOR overrides this; 1 leaves it as it is."
    )


def _levels(spectra: Array) -> tuple[float, float]:
    """The level of a typical spectrum, and that of a bright one in its bright bands."""
    spectra = np.atleast_2d(spectra)
    sample = np.abs(spectra[:: max(1, len(spectra) // _MOST_SPECTRA)], dtype=np.float64)
    sample = sample[np.isfinite(sample).all(axis=1) & sample.any(axis=1)]
    if not sample.size:
        return 0.0, 0.0
    # The upper quartile of the bands, since noisy bands can hold any value, and unused ones 0.
    levels = np.quantile(sample, 0.75, axis=1)
    return float(np.median(levels)), float(np.quantile(levels, 0.98))

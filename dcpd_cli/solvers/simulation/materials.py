"""Plausible reflectance spectra: a smooth continuum, cut by Gaussian absorption features.

They imitate the shapes of real materials, and are not measurements of any.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from dcpd_cli.arrays import Matrix, Vector

RANGE_NM = (400.0, 2500.0)
Texture = Literal["patches", "channels", "parcels"]

_FINE_NM = np.arange(RANGE_NM[0], RANGE_NM[1] + 1, 5.0)
_CORNER_NM = 15.0  # rounds the corners of a continuum, and leaves the red edge steep
_CANDIDATES = 12  # random minerals drawn for each one that is kept


@dataclass(frozen=True)
class _Recipe:
    name: str
    texture: Texture
    continuum: dict[float, float]  # nm: reflectance
    features: tuple[tuple[float, float, float], ...] = ()  # centre and width in nm, and relative depth


@dataclass(frozen=True, eq=False)
class Materials:
    names: tuple[str, ...]
    textures: tuple[Texture, ...]
    spectra: Matrix  # (rank, bands)


_RECIPES = (
    _Recipe(
        "vegetation",
        "patches",
        {400: 0.03, 495: 0.04, 550: 0.14, 620: 0.05, 690: 0.04, 745: 0.5, 1100: 0.54, 1650: 0.33, 2500: 0.1},
        ((970, 30, 0.06), (1200, 40, 0.12), (1450, 65, 0.62), (1940, 75, 0.8)),
    ),
    _Recipe(
        "soil",
        "patches",
        {400: 0.07, 520: 0.14, 620: 0.24, 800: 0.31, 1300: 0.45, 1750: 0.53, 2150: 0.52, 2500: 0.42},
        ((900, 90, 0.06), (1415, 30, 0.1), (1915, 45, 0.18), (2205, 25, 0.1)),
    ),
    _Recipe(
        "water",
        "channels",
        {400: 0.12, 470: 0.2, 540: 0.17, 640: 0.08, 750: 0.04, 950: 0.015, 1300: 0.008, 2500: 0.005},
    ),
    _Recipe(
        "metal_roof",
        "parcels",
        {400: 0.4, 500: 0.41, 750: 0.34, 1300: 0.36, 1900: 0.46, 2500: 0.54},
        ((1020, 120, 0.55),),
    ),
    _Recipe(
        "kaolinite",
        "patches",
        {400: 0.3, 600: 0.47, 900: 0.6, 1300: 0.66, 1800: 0.6, 2100: 0.5, 2500: 0.22},
        ((1405, 28, 0.55), (1910, 35, 0.15), (2165, 22, 0.38), (2208, 15, 0.48), (2380, 20, 0.15)),
    ),
    _Recipe(
        "hematite",
        "patches",
        {400: 0.03, 540: 0.04, 610: 0.2, 740: 0.33, 1200: 0.6, 1800: 0.58, 2500: 0.55},
        ((660, 30, 0.12), (880, 95, 0.55)),
    ),
    _Recipe(
        "dry_grass",
        "patches",
        {400: 0.06, 560: 0.24, 700: 0.35, 1000: 0.55, 1300: 0.56, 1650: 0.46, 2250: 0.3, 2500: 0.2},
        ((1200, 40, 0.08), (1470, 60, 0.28), (1730, 30, 0.12), (1930, 45, 0.32), (2100, 60, 0.35)),
    ),
    _Recipe(
        "blue_plastic",
        "parcels",
        {400: 0.25, 460: 0.45, 540: 0.14, 620: 0.06, 720: 0.1, 830: 0.55, 1600: 0.5, 2500: 0.25},
        ((1210, 25, 0.35), (1410, 30, 0.2), (1730, 35, 0.65), (2330, 60, 0.75)),
    ),
    _Recipe(
        "gypsum",
        "patches",
        {400: 0.55, 700: 0.68, 1300: 0.66, 1650: 0.58, 2100: 0.44, 2500: 0.14},
        ((1200, 30, 0.15), (1450, 25, 0.45), (1520, 40, 0.4), (1750, 25, 0.3), (1950, 50, 0.8)),
    ),
    _Recipe(
        "olivine",
        "patches",
        {400: 0.12, 560: 0.42, 700: 0.42, 1600: 0.55, 2500: 0.6},
        ((860, 80, 0.3), (1050, 90, 0.55), (1280, 130, 0.5)),
    ),
    _Recipe("asphalt", "channels", {400: 0.09, 800: 0.13, 1600: 0.19, 2500: 0.2}, ((2320, 45, 0.3),)),
    _Recipe(
        "calcite",
        "patches",
        {400: 0.5, 600: 0.62, 1600: 0.68, 2500: 0.6},
        ((1875, 25, 0.1), (1995, 25, 0.14), (2335, 38, 0.55), (2520, 45, 0.6)),
    ),
)


def make_materials(rank: int, wavelengths_nm: Vector, rng: np.random.Generator) -> Materials:
    """The familiar materials first, then random minerals, each as far as can be from the others' span."""
    recipes = list(_RECIPES[:rank])
    spectra = [_render(recipe, wavelengths_nm, rng) for recipe in recipes]
    while len(recipes) < rank:
        drawn = [_random_mineral(f"mineral_{len(recipes) + 1}", rng) for _ in range(_CANDIDATES)]
        candidates = np.array([_render(recipe, wavelengths_nm, rng) for recipe in drawn])
        span = np.linalg.qr(np.transpose(spectra))[0]
        best = np.argmin(np.linalg.norm(candidates @ span, axis=1) / np.linalg.norm(candidates, axis=1))
        recipes.append(drawn[best])
        spectra.append(candidates[best])
    return Materials(tuple(r.name for r in recipes), tuple(r.texture for r in recipes), np.array(spectra))


def smooth_curve(wavelengths_nm: Vector, rng: np.random.Generator) -> Vector:
    """A random, slowly varying function of wavelength, with a root mean square near one."""
    position = (wavelengths_nm - RANGE_NM[0]) / (RANGE_NM[1] - RANGE_NM[0])
    waves = np.cos(np.pi * np.outer(np.arange(1, 4), position) + rng.uniform(0, 2 * np.pi, (3, 1)))
    curve: Vector = np.sqrt(2 / 3) * waves.sum(axis=0)
    return curve


def _render(recipe: _Recipe, wavelengths_nm: Vector, rng: np.random.Generator) -> Vector:
    """One specimen of a material: the seed tilts its continuum a little, and varies its features' depth."""
    corners = np.interp(_FINE_NM, list(recipe.continuum), list(recipe.continuum.values()))
    weights = np.exp(-0.5 * ((wavelengths_nm[:, None] - _FINE_NM) / _CORNER_NM) ** 2)
    spectrum: Vector = (weights * corners).sum(axis=1) / weights.sum(axis=1)
    for centre, width, depth in recipe.features:
        spectrum *= 1 - depth * rng.uniform(0.9, 1.1) * np.exp(
            -0.5 * ((wavelengths_nm - centre) / width) ** 2
        )
    return spectrum * (1 + 0.03 * smooth_curve(wavelengths_nm, rng))


def _random_mineral(name: str, rng: np.random.Generator) -> _Recipe:
    """Broad electronic features in the near infrared, and narrow vibrational ones beyond it."""
    continuum = dict(zip(np.linspace(*RANGE_NM, 6), rng.uniform(0.2, 0.75, 6), strict=True))
    continuum[RANGE_NM[0]] *= 0.5
    broad = rng.uniform((430, 25, 0.2), (1300, 110, 0.65), (2, 3))
    narrow = rng.uniform((1000, 12, 0.25), (2450, 40, 0.7), (4, 3))
    return _Recipe(name, "patches", continuum, tuple(map(tuple, np.vstack([broad, narrow]))))

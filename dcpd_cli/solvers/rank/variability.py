"""Which directions above the noise are materials, and which are only a material's variation.

Materials lie in patches, so a pixel's neighbour tells something of its abundances. A direction in which it
tells nothing is scatter, as in the minimum noise fraction transform (Green et al., 1988). A rare material may
have no neighbours either, but its pixels all lie to one side, since abundances are never negative.
"""

import numpy as np

from dcpd_cli import kernels
from dcpd_cli.arrays import Matrix
from dcpd_cli.solvers.pixels import PixelSet

SIGNIFICANT = 3.5  # standard errors of a correlation between neighbours
PATCHY = 0.5  # the correlation between neighbours from which a scene has patches
ONE_SIDED = 0.6  # Σz³ / Σ|z|³: 0 for scatter, and 1 for a few pixels far to one side
STRONG = 0.002  # of the energy: a direction with more deserves an endmember, whatever it is


def scatter_directions(pixels: PixelSet, axes: Matrix) -> int:
    """How many of these directions are scatter. Pixels that follow each other are taken for neighbours."""
    if len(axes) < 3:
        return 0
    scores = np.linalg.qr(pixels.project(axes))[0]
    lagged = scores[1:].T @ scores[:-1]
    correlations, turns = np.linalg.eigh((lagged + lagged.T) / 2)
    if correlations[-2] < PATCHY:  # the last is the mean spectrum's, which is near one in any scene
        return 0
    scores = scores @ turns
    products = scores[1:] * scores[:-1]
    scatter = scores[:, np.abs(correlations) < SIGNIFICANT * np.linalg.norm(products, axis=0)]
    if not scatter.size:
        return 0
    scatter = _without_rare_materials(scatter)
    if not scatter.size:
        return 0
    spectra = kernels.accumulate(pixels.values, scatter)
    return int(np.count_nonzero(np.linalg.svdvals(spectra) ** 2 < STRONG * pixels.energies.sum()))


def _without_rare_materials(scatter: Matrix) -> Matrix:
    """Take out the direction of the most extreme pixel, for as long as that direction is one-sided."""
    while scatter.size:
        extreme = scatter[np.einsum("pk,pk->p", scatter, scatter).argmax()]
        turned = scatter @ np.linalg.svd(extreme[None])[2].T
        cubes = turned[:, 0] ** 3
        if abs(cubes.sum()) < ONE_SIDED * np.abs(cubes).sum():
            break
        scatter = turned[:, 1:]
    return scatter

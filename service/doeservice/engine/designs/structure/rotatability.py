"""How nearly a quadratic's prediction variance depends on the distance from the centre alone."""

import numpy as np

from doeservice.engine.core.schema import Floats

_MAX_ROWS = 5_000
_BLOCK_ROWS = 100


def rotatability(coded: Floats) -> float | None:
    """Draper and Pukelsheim's Q* for points (n, k), or None if they are too many.

    With the points scaled into the unit ball, take the moment matrix of (1, x, x ⊗ x) without its
    constant. Q* is the share of its squared norm that lies in the span of rotatable designs.
    """
    size, k = coded.shape
    if size > _MAX_ROWS:
        return None
    radii = np.linalg.norm(coded, axis=1)
    points, radii = coded / radii.max(), radii / radii.max()
    # The squared norm of the moments of order p is the mean of (x·y)^p over all pairs of points.
    total = 0.0
    for start in range(0, size, _BLOCK_ROWS):
        products = points[start : start + _BLOCK_ROWS] @ points.T
        total += np.polyval([1, 2, 3, 2, 0], products).sum() / size**2
    rotatable = 3 * np.mean(radii**2) ** 2 / k + 3 * np.mean(radii**4) ** 2 / (k * (k + 2))
    return round(float(rotatable / total), 12)

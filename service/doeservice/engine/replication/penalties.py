"""Outputs such as 999 or 1e10, with which a simulator says that a run has gone wrong."""

from itertools import product

import numpy as np

from doeservice.engine.core.scaling import working_unit
from doeservice.engine.core.schema import Floats

# A value is a penalty if it lies this many times the range of the ordinary outputs beyond them.
_PENALTY_DISTANCE = 50
# The powers of a large ratio look like that too, so a few widely spaced outputs need far more.
_PENALTY_DISTANCE_IF_UNEVEN = 1e6
_MAX_PENALTIES_A_SIDE = 3


def penalty_values(outputs: Floats) -> list[float]:
    """Values such as 999 or 1e10, which lie far from the outputs (n,) and from each other."""
    values, counts = np.unique(outputs, return_counts=True)
    unit = working_unit(values)
    gaps = np.diff(values / unit)
    sides = range(_MAX_PENALTIES_A_SIDE + 1)
    for below, above in sorted(product(sides, sides), key=sum, reverse=True)[:-1]:
        end = len(values) - above
        if end - below < 2 or counts[below:end].sum() < max(4, 0.3 * len(outputs)):
            continue
        inner = gaps[below : end - 1]
        is_uneven = inner.max() > 0.9 * inner.sum()
        distance = _PENALTY_DISTANCE_IF_UNEVEN if is_uneven else _PENALTY_DISTANCE
        is_rounding = inner.sum() < 1e-9 * np.abs(values[below:end] / unit).max()
        if not is_rounding and min([*gaps[:below], *gaps[end - 1 :]]) > distance * inner.sum():
            return [*values[:below].tolist(), *values[end:].tolist()]
    return []

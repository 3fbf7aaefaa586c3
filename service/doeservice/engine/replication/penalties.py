"""Outputs such as 999 or 1e10, with which a simulator says that a run has gone wrong."""

import re
from itertools import product

import numpy as np

from doeservice.engine.core.scaling import working_unit
from doeservice.engine.core.schema import Floats

# A value is a penalty if it lies this many times the range of the ordinary outputs beyond them.
_PENALTY_DISTANCE = 50
# The powers of a large ratio look like that too, so a few widely spaced outputs need far more.
_PENALTY_DISTANCE_IF_UNEVEN = 1e6
# A value that looks like a code needs far less.
_CODE_DISTANCE = 1
_MAX_PENALTIES_A_SIDE = 3

_NINES = re.compile(r"9{3,}(\.9+)?")


def is_code(value: float) -> bool:
    """Whether a value consists of nines, as 999 and -9999.9 do, which results seldom do."""
    return bool(_NINES.fullmatch(f"{abs(value):.15g}"))


def penalty_values(outputs: Floats, repeated_distance: float = _PENALTY_DISTANCE) -> list[float]:
    """Values such as 999 or 1e10, which lie far from the outputs (n,) and from each other.

    A value that occurs more than once must lie `repeated_distance` times the range of the ordinary
    outputs beyond them. Where outputs seldom repeat by chance, a short distance is enough.
    """
    values, counts = np.unique(outputs, return_counts=True)
    unit = working_unit(values)
    gaps = np.diff(values / unit)
    # Usually no gap is wide enough even beside the narrowest set of ordinary outputs.
    narrowest = gaps[_MAX_PENALTIES_A_SIDE:-_MAX_PENALTIES_A_SIDE].sum()
    if gaps.max(initial=0) < min(_CODE_DISTANCE, repeated_distance) * narrowest:
        return []
    sides = range(_MAX_PENALTIES_A_SIDE + 1)
    for below, above in sorted(product(sides, sides), key=sum, reverse=True)[:-1]:
        end = len(values) - above
        if end - below < 2 or counts[below:end].sum() < max(4, 0.3 * len(outputs)):
            continue
        inner = gaps[below : end - 1]
        outer = np.r_[:below, end : len(values)]
        distances = np.where(counts[outer] > 1, repeated_distance, float(_PENALTY_DISTANCE))
        if inner.max() > 0.9 * inner.sum():
            distances[:] = _PENALTY_DISTANCE_IF_UNEVEN
        distances[[is_code(value) for value in values[outer]]] = _CODE_DISTANCE
        is_rounding = inner.sum() < 1e-9 * np.abs(values[below:end] / unit).max()
        outer_gaps = np.concatenate([gaps[:below], gaps[end - 1 :]])
        if not is_rounding and np.all(outer_gaps > distances * inner.sum()):
            return list(values[outer].tolist())
    return []

"""Keep pictures quick, however many points there are."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

Item = TypeVar("Item")

MAX_POINTS = 1_500


def thinned(items: Sequence[Item], most: int = MAX_POINTS) -> list[Item]:
    """The same random sample every time, in order. Every nth would echo a design's pattern."""
    if len(items) <= most:
        return list(items)
    # Each place keeps its lot as the list grows, so a live picture changes only a little.
    lots = np.random.default_rng(0).random(len(items))
    return [items[place] for place in np.sort(np.argpartition(lots, most)[:most])]

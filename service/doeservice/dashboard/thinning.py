"""Keep pictures quick, however many points there are."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

Item = TypeVar("Item")

MAX_POINTS = 1_500


def thinned(items: Sequence[Item], max_count: int = MAX_POINTS) -> list[Item]:
    """The same random sample every time, in order. Every nth would echo a design's pattern."""
    if len(items) <= max_count:
        return list(items)
    # Each item keeps its priority as the list grows, so a live picture changes only a little.
    priorities = np.random.default_rng(0).random(len(items))
    return [items[index] for index in np.sort(np.argpartition(priorities, max_count)[:max_count])]

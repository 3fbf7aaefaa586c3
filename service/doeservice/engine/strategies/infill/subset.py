"""The results that a model is fitted to, when there are too many for a quick step."""

import numpy as np

from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.schema import Floats, Integers

# The number of scenarios in a model. The time of a step grows with the cube of it.
MAX_MODELLED = 450
_BEST_SCENARIOS = 10


def modelled_rows(inputs: Floats, ranking: Integers, rng: np.random.Generator) -> Integers:
    """Choose the rows of the inputs (n, k) to model when there are too many for a step.

    They are the latest, those near the best scenarios, and random others, in their original order.
    `ranking` lists the rows with the most promising first. Choosing rows by their own results would
    favour those with negative noise, and so bias the model.
    """
    count, third = len(inputs), MAX_MODELLED // 3
    if count <= MAX_MODELLED:
        return np.arange(count)
    # A row keeps its number as others are added, so that the model changes little at each step.
    priorities = rng.random(count)
    distances = scipy.spatial.distance.cdist(inputs, inputs[ranking[:_BEST_SCENARIOS]]).min(axis=1)
    priorities[np.argsort(distances, kind="stable")[:third]] = -1
    priorities[-third:] = -1
    return np.sort(np.argsort(priorities, kind="stable")[:MAX_MODELLED])

"""Which scenarios a step models when there are too many to model them all."""

import numpy as np
from scipy.spatial.distance import cdist

from doeservice.engine.schema import Floats, Integers

# It bounds the time of a step, which grows with the cube of this.
MOST_MODELLED = 450
_LEADERS = 10


def modelled_rows(inputs: Floats, ranking: Integers, rng: np.random.Generator) -> Integers:
    """Rows of the inputs (n, k), in order: the latest, those near the leaders, and random ones.

    `ranking` lists rows, the most promising first. Taking rows by their own results would leave
    out the unlucky ones, and so bias the model.
    """
    count, third = len(inputs), MOST_MODELLED // 3
    if count <= MOST_MODELLED:
        return np.arange(count)
    # A row keeps its number as others are added, so that the model changes little at each step.
    priorities = rng.random(count)
    distances = cdist(inputs, inputs[ranking[:_LEADERS]]).min(axis=1)
    priorities[np.argsort(distances, kind="stable")[:third]] = -1
    priorities[-third:] = -1
    return np.sort(np.argsort(priorities, kind="stable")[:MOST_MODELLED])

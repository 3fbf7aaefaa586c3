"""The pilots, candidates and criteria as chapters 4 and 5 of Van Beers' thesis have them."""

from itertools import product

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from doeservice.engine.errors import InputError
from doeservice.engine.schema import Floats
from doeservice.engine.space import Space
from doeservice.engine.strategies.sequential_kriging.criteria import (
    Criterion,
    CriterionName,
    ResamplingVariance,
    deletable,
    jackknife_variances,
)
from doeservice.engine.strategies.sequential_kriging.guides import Guide
from doeservice.engine.strategies.sequential_kriging.thesis_predictors import (
    GaussianInterpolator,
    linear_variogram_predictions,
)
from doeservice.engine.study import Study

# The pilot doubles with each factor, and every deletion or resample is a fit of its own.
MOST_THESIS_FACTORS = 4
MOST_THESIS_SCENARIOS = 100

# Besides the vertices (section 4.4.1; section 5.4, step 1).
_INNER_PILOT_POINTS = {"jackknife": 2, "bootstrap": 3}


class ThesisJackknife(ResamplingVariance):
    """With a linear variogram, and new weights after each deletion (section 4.4.3)."""

    @staticmethod
    def prediction_variances(guide: Guide, candidates: Floats) -> Floats:
        inputs, values = guide.model.inputs, guide.model.values
        predictions = [
            linear_variogram_predictions(
                np.delete(inputs, row, axis=0), np.delete(values, row), candidates
            )
            for row in np.flatnonzero(deletable(guide))
        ]
        return jackknife_variances(np.column_stack(predictions))


class ThesisBootstrap(ResamplingVariance):
    """With the likelihood maximized again for each resample (section 5.4, steps 5 and 6)."""

    @staticmethod
    def prediction_variances(guide: Guide, candidates: Floats) -> Floats:
        interpolator = GaussianInterpolator(guide.model.inputs)
        original = interpolator.estimate(guide.model.values)
        predictions = [
            interpolator.predict(values, interpolator.estimate(values, original), candidates)
            for values in guide.resampled_values
        ]
        return np.asarray(np.var(predictions, axis=0, ddof=1))


THESIS_CRITERIA: dict[CriterionName, type[Criterion]] = {
    "jackknife": ThesisJackknife,
    "bootstrap": ThesisBootstrap,
}


def check_thesis(study: Study, criterion: CriterionName, budget: int) -> None:
    """Refuse what the thesis has no procedure for, or what would not scale."""
    space = study.space
    if criterion not in THESIS_CRITERIA:
        fault = "needs the criterion `jackknife` or `bootstrap`"
    elif space.is_discrete.any() or study.constraints:
        fault = "halves distances in a box, so it needs continuous factors and no constraints"
    elif len(space) > MOST_THESIS_FACTORS:
        fault = f"starts with every vertex, so it takes at most {MOST_THESIS_FACTORS} factors"
    elif budget > MOST_THESIS_SCENARIOS:
        fault = f"refits many times a step, so max_scenarios is at most {MOST_THESIS_SCENARIOS}"
    elif budget < (size := thesis_pilot_size(space, criterion)):
        fault = f"has a pilot of {size} scenarios here, so max_scenarios cannot be less"
    else:
        return
    raise InputError(
        f"The thesis's procedure {fault}. Change that, or leave out `procedure`.",
        ("design", "procedure"),
    )


def thesis_pilot_size(space: Space, criterion: CriterionName) -> int:
    return (1 << len(space)) + _INNER_PILOT_POINTS[criterion]


def thesis_pilot(space: Space, criterion: CriterionName) -> Floats:
    """The vertices, and a few points as far as possible from them and each other; shape (n, k)."""
    size = thesis_pilot_size(space, criterion)
    if len(space) == 1:
        return space.from_coded(np.linspace(-1, 1, size)[:, None])
    coded = np.array(list(product([-1.0, 1.0], repeat=len(space))))
    lattice = np.array(list(product(np.linspace(-1, 1, 5), repeat=len(space))))
    while len(coded) < size:
        coded = np.vstack([coded, lattice[cdist(lattice, coded).min(axis=1).argmax()]])
    return space.from_coded(coded)


def halfway_points(space: Space, points: Floats) -> Floats:
    """The midpoints (c, k) between neighbours among those points (n, k) that are within bounds.

    Two points are neighbours if no third is nearer to their midpoint than they are.
    """
    coded = space.to_coded(points[space.contains(points)])
    first, second = np.triu_indices(len(coded), 1)
    midpoints = (coded[first] + coded[second]) / 2
    radii = np.linalg.norm(coded[first] - midpoints, axis=1)
    nearest = KDTree(coded).query(midpoints)[0]
    # Rounded, or the two diagonals of a square could give two points that are all but equal.
    return space.from_coded(midpoints[nearest >= radii * (1 - 1e-6)].round(12))

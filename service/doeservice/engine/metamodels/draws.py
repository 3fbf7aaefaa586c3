"""Posterior draws: functions that the true response may be, given the data and the metamodel.

An analysis that is repeated on each draw shows how much the metamodel's error could change it.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeAlias, runtime_checkable

import numpy as np

from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.schema import Floats
from doeservice.engine.data import ResponseData
from doeservice.engine.study import Study

# From points (m, k) to the values (d, m) of d functions, which are the same at every call.
Draws: TypeAlias = Callable[[Floats], Floats]

# A kind of metamodel may make its draws exact at this many points, and interpolate between them.
MAX_ANCHORS = 256


class DrawRequest(NamedTuple):
    """What a metamodel needs to make draws."""

    study: Study
    data: ResponseData  # to which it was fitted
    points: Floats  # (m, k) a sample of those at which the draws will be evaluated
    size: int  # the number of draws, which is even
    rng: np.random.Generator

    def normals(self, width: int) -> Floats:
        """Standard normal numbers (width, d), in antithetic pairs."""
        half = self.rng.standard_normal((width, self.size // 2))
        return np.hstack([half, -half])

    def student_scales(self, degrees_of_freedom: float) -> Floats:
        """Stratified multipliers (d,) that turn normal draws into Student's t."""
        strata = (np.arange(self.size // 2) + 0.5) / (self.size // 2)
        return np.tile(
            np.sqrt(degrees_of_freedom / scipy.special.chdtri(degrees_of_freedom, strata)), 2
        )


@runtime_checkable
class OffersDraws(Protocol):
    """A predictor may have this method. Analyses of one that lacks it leave its error out."""

    def draws(self, request: DrawRequest) -> Draws | None:
        """Draws of the expected response in its own unit, or None if the error is unknown."""

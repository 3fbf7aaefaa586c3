"""The separate regions in which failure is predicted.

The failing points are taken from the most probable to the least. Each one starts a region, unless
a straight line leads to an earlier start through failures alone (the hill-valley test, Ursem 1999).
"""

import numpy as np
from pydantic import Field

from doeservice.engine.core.randomness import generator
from doeservice.engine.core.schema import Floats, Report
from doeservice.engine.strategies.failure_probability.estimate import Estimate
from doeservice.engine.strategies.failure_probability.importance import resample
from doeservice.engine.strategies.failure_probability.limit_state import LimitState
from doeservice.engine.study.factors import Value

_SAMPLES = 400
_MAX_REGIONS = 12
_MIN_SHARE = 0.02
_POSITIONS_ON_LINE = np.linspace(0, 1, 7)[1:-1, None, None]
# A line may cut a curved edge, by this share of a typical scenario's distance from the limit.
_TOLERANCE = 0.15


class FailureRegion(Report):
    """One way to fail, as the metamodel predicts it."""

    share: float = Field(description="Its approximate share of the probability of failure.")
    inputs: dict[str, Value] = Field(description="A typical failing scenario in it.")


def failure_regions(estimate: Estimate) -> list[FailureRegion]:
    """The regions with a notable share, the largest first."""
    state, weights = estimate.state, estimate.weights * estimate.fails
    if not weights.any():
        return []
    rng, space = generator(0, "failure regions"), state.inputs.space
    rows = resample(weights, _SAMPLES, rng)
    rows = rows[np.argsort(np.square(estimate.scores[rows]).sum(axis=1))]
    coded = space.to_coded(estimate.points[rows])
    typical = state.margin(state.inputs.points(rng.standard_normal(coded.shape)))
    floor = -_TOLERANCE * float(np.median(np.abs(typical)))
    regions = []
    for _ in range(_MAX_REGIONS):
        is_joined = _lowest_margins(state, coded[0], coded) > floor
        is_joined[0] = True
        # The region's middle sees farther along a curved edge than its first point does.
        middle = coded[is_joined].mean(axis=0)
        middle = middle if _margins(state, middle[None])[0] > 0 else coded[0]
        is_joined |= _lowest_margins(state, middle, coded) > floor
        inputs = space.inputs(space.from_coded(middle).tolist())
        regions.append(FailureRegion(share=is_joined.sum() / _SAMPLES, inputs=inputs))
        if not len(coded := coded[~is_joined]):
            break
    notable = (region for region in regions if region.share >= _MIN_SHARE)
    return sorted(notable, key=lambda region: -region.share)


def _margins(state: LimitState, coded: Floats) -> Floats:
    return state.margin(state.inputs.space.from_coded(coded))


def _lowest_margins(state: LimitState, start: Floats, ends: Floats) -> Floats:
    """The lowest margin (m,) on each line from `start` (k,) to `ends` (m, k), in coded units."""
    lines = start + _POSITIONS_ON_LINE * (ends - start)
    margins = _margins(state, lines.reshape(-1, len(start)))
    return np.asarray(margins.reshape(-1, len(ends)).min(axis=0))

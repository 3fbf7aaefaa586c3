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
    rng = generator(0, "failure regions")
    scores = estimate.scores[resample(weights, _SAMPLES, rng)]
    scores = scores[np.argsort(np.square(scores).sum(axis=1))]
    typical = _margins(state, rng.standard_normal(scores.shape))
    floor = -_TOLERANCE * float(np.median(np.abs(typical)))
    regions = []
    for _ in range(_MAX_REGIONS):
        is_joined = _lowest_margins(state, scores[0], scores) > floor
        # The region's middle sees farther along a curved edge than its first point does.
        middle = scores[is_joined].mean(axis=0) if is_joined.any() else scores[0]
        middle = middle if _margins(state, middle[None])[0] > 0 else scores[0]
        is_joined |= _lowest_margins(state, middle, scores) > floor
        inputs = state.inputs.space.inputs(state.inputs.points(middle[None])[0].tolist())
        regions.append(FailureRegion(share=is_joined.sum() / _SAMPLES, inputs=inputs))
        if not len(scores := scores[1:][~is_joined[1:]]):
            break
    notable = (region for region in regions if region.share >= _MIN_SHARE)
    return sorted(notable, key=lambda region: -region.share)


def _margins(state: LimitState, scores: Floats) -> Floats:
    return state.margin(state.inputs.points(scores))


def _lowest_margins(state: LimitState, start: Floats, ends: Floats) -> Floats:
    """The lowest margin (m,) on each line from the scores `start` (k,) to `ends` (m, k)."""
    lines = start + _POSITIONS_ON_LINE * (ends - start)
    margins = _margins(state, lines.reshape(-1, len(start)))
    return np.asarray(margins.reshape(-1, len(ends)).min(axis=0))

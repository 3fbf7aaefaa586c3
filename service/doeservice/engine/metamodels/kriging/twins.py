"""Scenarios so close together that Kriging cannot tell them apart.

Left apart, twins would predict each other, which misleads both likelihood and cross-validation.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from doeservice.engine.data import ResponseData
from doeservice.engine.metamodels.kriging.kernel import to_inputs
from doeservice.engine.replication.estimators import moments
from doeservice.engine.space import Space

# Of each factor's spread. At this distance a correlation differs from 1 by about the jitter.
_TWIN_DISTANCE = 1e-6
_SMALLEST_SPREAD = 1e-6


def merge_twins(space: Space, data: ResponseData) -> ResponseData:
    """The data with each group of twins as replications of the first of them."""
    if len(data) < 2:
        return data
    inputs = to_inputs(space, data.points)
    inputs /= np.clip(np.ptp(inputs, axis=0), _SMALLEST_SPREAD, 1)
    gaps, _ = KDTree(inputs).query(inputs, k=[2], p=np.inf, distance_upper_bound=_TWIN_DISTANCE)
    if np.isinf(gaps).all():
        return data
    first_twins = (cdist(inputs, inputs, "chebyshev") < _TWIN_DISTANCE).argmax(axis=1)
    groups = [np.flatnonzero(first_twins == first) for first in np.unique(first_twins)]

    firsts = [group[0] for group in groups]
    samples = tuple(np.concatenate([data.samples[row] for row in group]) for group in groups)
    streams = tuple(np.concatenate([data.streams[row] for row in group]) for group in groups)
    summaries = [moments(sample) for sample in samples]
    return replace(
        data,
        scenarios=data.scenarios[firsts],
        points=data.points[firsts],
        estimates=np.array([summary.mean for summary in summaries]),
        variances=np.array([summary.variance_of_mean for summary in summaries]),
        samples=samples,
        streams=streams,
        signs=data.signs[firsts],
    )

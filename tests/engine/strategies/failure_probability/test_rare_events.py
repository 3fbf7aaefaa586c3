"""Sampling of rare events and of the factors' distributions, against closed forms."""

import numpy as np
import pytest
from scipy import stats

from doeservice.engine.strategies.failure_probability.importance import sampling_density
from doeservice.engine.strategies.failure_probability.inputs import UncertainInputs
from doeservice.engine.study import Study


@pytest.mark.parametrize(
    ("width", "margin", "truth"),
    [
        (1, lambda u: u[:, 0] - 6, stats.norm.sf(6)),
        (30, lambda u: np.abs(u.sum(axis=1)) / 30**0.5 - 4.75, 2 * stats.norm.sf(4.75)),
        (3, lambda u: np.square(u).sum(axis=1) - 30, stats.chi2.sf(30, 3)),
        (3, lambda u: 4e-4 - np.square(u - 0.5).sum(axis=1), stats.ncx2.cdf(4e-4, 3, 0.75)),
    ],
    ids=["far tail", "two sides", "shell", "small ball"],
)
def test_a_probability_of_a_millionth_takes_thousands_of_points(width, margin, truth):
    rng = np.random.default_rng(0)
    density = sampling_density(margin, width, rng)
    scores = density.sample(2**14, rng)
    terms = density.weights(scores) * (margin(scores) > 0)
    std_error = terms.std() / np.sqrt(len(terms))
    assert std_error < 0.1 * truth
    assert abs(terms.mean() - truth) < 4 * std_error


def test_tabulated_quantiles_hold_far_into_the_tails():
    distribution = {"kind": "gamma", "shape": 2, "scale": 3}
    study = Study.model_validate({"factors": [{"name": "x", "distribution": distribution}]})
    scores = np.linspace(-5.5, 5.5, 77)
    expected = stats.gamma.isf(stats.norm.sf(scores), 2, scale=3)
    assert UncertainInputs(study).points(scores[:, None])[:, 0] == pytest.approx(expected, rel=1e-4)

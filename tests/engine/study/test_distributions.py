import numpy as np
import pytest
from pydantic import ValidationError
from scipy import integrate, stats

from doeservice.engine.sampling.marginals import Marginals
from doeservice.engine.study.factors import Factor
from doeservice.engine.study.space import Space

PROBABILITIES = np.array([0.001, 0.2, 0.5, 0.9, 0.999])
# On [0.5, 3], each with its density up to a constant.
DENSITIES = [
    ({"kind": "uniform"}, lambda x: 1),
    ({"kind": "normal", "mean": 1, "std_dev": 0.7}, lambda x: np.exp(-((x - 1) ** 2) / 0.98)),
    (
        {"kind": "lognormal", "log_mean": 0.3, "log_std_dev": 0.5},
        lambda x: np.exp(-2 * (np.log(x) - 0.3) ** 2) / x,
    ),
    ({"kind": "triangular", "mode": 1}, lambda x: min((x - 0.5) / 0.5, (3 - x) / 2)),
    ({"kind": "beta", "alpha": 2, "beta": 5}, lambda x: (x - 0.5) * (3 - x) ** 4),
    ({"kind": "exponential", "mean": 2}, lambda x: np.exp(-x / 2)),
    ({"kind": "gamma", "shape": 3, "scale": 0.5}, lambda x: x**2 * np.exp(-2 * x)),
    ({"kind": "weibull", "shape": 2, "scale": 1.5}, lambda x: x * np.exp(-((x / 1.5) ** 2))),
]
STANDARD_NORMAL = {"kind": "normal", "mean": 0, "std_dev": 1}


def marginals(**fields):
    return Marginals(Space([Factor(name="x", **fields)]))


def quantiles(probabilities, **fields):
    return marginals(**fields).points(probabilities[:, None])[:, 0]


@pytest.mark.parametrize("scale", ["linear", "log"])
@pytest.mark.parametrize(("distribution", "density"), DENSITIES)
def test_quantiles_are_those_of_the_truncated_density(distribution, density, scale):
    factor = marginals(low=0.5, high=3, scale=scale, distribution=distribution)
    points = factor.points(PROBABILITIES[:, None])
    areas = [
        integrate.quad(density, 0.5, end, points=[min(1, end)])[0] for end in (*points[:, 0], 3)
    ]
    assert np.divide(areas[:-1], areas[-1]) == pytest.approx(PROBABILITIES)
    assert factor.scaled(points)[:, 0] == pytest.approx(PROBABILITIES)


@pytest.mark.parametrize(("low", "high"), [(30, 31), (-31, -30), (-1e100, 1e100), (9, 1e9)])
def test_a_normal_is_accurate_far_in_its_tails(low, high):
    found = quantiles(PROBABILITIES, low=low, high=high, distribution=STANDARD_NORMAL)
    assert found == pytest.approx(stats.truncnorm.ppf(PROBABILITIES, low, high), rel=1e-12)


def test_so_is_a_beta_with_an_infinite_density():
    tail = np.logspace(-16, -8, 9)
    found = quantiles(tail, low=0, high=1, distribution={"kind": "beta", "alpha": 0.5, "beta": 2})
    assert np.sqrt(found) * (3 - found) / 2 == pytest.approx(tail, rel=1e-9, abs=0)


def test_an_exponential_has_no_memory():
    found = quantiles(
        PROBABILITIES, low=500, high=1e6, distribution={"kind": "exponential", "mean": 1}
    )
    assert found - 500 == pytest.approx(-np.log1p(-PROBABILITIES), rel=1e-9)


def test_an_integer_takes_the_probability_of_the_values_that_round_to_it():
    even = (np.arange(10_000) + 0.5) / 10_000
    found = quantiles(even, type="integer", low=-1, high=2, distribution=STANDARD_NORMAL)
    masses = np.diff(stats.norm.cdf([-1.5, -0.5, 0.5, 1.5, 2.5]))
    shares = np.bincount(found.astype(int) + 1) / 10_000
    assert shares == pytest.approx(masses / masses.sum(), abs=1e-4)


def test_levels_take_their_probabilities():
    distribution = {"kind": "discrete", "probabilities": [0.7, 0.1, 0.2]}
    found = quantiles((np.arange(10) + 0.5) / 10, levels=[*"abc"], distribution=distribution)
    assert found.tolist() == [0] * 7 + [1] + [2] * 2


def test_bounds_only_ignores_the_distribution():
    space = Space([Factor(name="x", low=0, high=8, distribution=STANDARD_NORMAL)])
    assert Marginals(space, bounds_only=True).points(np.array([[0.25]])) == 2


@pytest.mark.parametrize(
    ("fields", "distribution", "message"),
    [
        ({"low": 50, "high": 60}, STANDARD_NORMAL, "no probability between"),
        ({"low": -2, "high": 0}, {"kind": "exponential", "mean": 1}, "no probability between"),
        ({"low": 0, "high": 1e-12}, STANDARD_NORMAL, "leave the distribution out"),
        ({"low": 0, "high": 1}, {"kind": "triangular", "mode": 2}, "between low and high"),
        ({"levels": [1, 2]}, STANDARD_NORMAL, "use the kind 'discrete'"),
        ({"low": 0, "high": 2}, {"kind": "discrete", "probabilities": [0.5, 0.5]}, "continuous"),
        ({"levels": [1, 2, 3]}, {"kind": "discrete", "probabilities": [0.5, 0.5]}, "3 values"),
        ({"levels": [1, 2]}, {"kind": "discrete", "probabilities": [0.5, 0.6]}, "add up to 1.1"),
    ],
)
def test_a_distribution_that_does_not_fit_is_refused(fields, distribution, message):
    with pytest.raises(ValidationError, match=message):
        Factor(name="x", distribution=distribution, **fields)

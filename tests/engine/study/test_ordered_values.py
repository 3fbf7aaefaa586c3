from collections import Counter
from decimal import Decimal
from itertools import product

import numpy as np
import pytest
from pydantic import ValidationError
from scipy import stats

from doeservice.engine.core.errors import InputError
from doeservice.engine.sampling.cells import feasible_cells
from doeservice.engine.sampling.sampler import Sampler
from doeservice.engine.study import Study
from doeservice.engine.study.factors import Factor


def study_of(*factors, **fields):
    named = [{"name": name, **factor} for name, factor in zip("abc", factors, strict=False)]
    return Study.model_validate({"factors": named, **fields})


def shares(study, values):
    drawn = Sampler(study).draw(20_000, np.random.default_rng(0))[:, 0]
    return [np.mean(drawn == value) for value in values]


@pytest.mark.parametrize(
    ("low", "step"), [("0", "0.1"), ("-0.35", "0.07"), ("1e-30", "3e-30"), ("1e20", "7e18")]
)
def test_steps_add_up_as_decimals(low, step):
    expected = [float(Decimal(low) + count * Decimal(step)) for count in range(50)]
    grid = Factor(name="a", low=float(low), high=expected[-1], step=float(step)).grid
    assert grid.all_values().tolist() == expected
    assert grid.position(np.array(expected)).tolist() == list(range(50))


def test_a_step_of_a_third_ends_at_high():
    assert Factor(name="a", low=0, high=1, step=1 / 3).grid.all_values()[-1] == 1


def test_a_billion_steps_are_not_listed():
    space = study_of({"low": 0, "high": 1, "step": 1e-9}).space
    assert space.level_counts[0] == 10**9 + 1
    assert space.from_unit(np.array([0.1234567894]))[0] == 0.123456789


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"low": 0, "high": 1, "step": 0.3}, "set high to 0.9 or 1.2"),
        ({"low": 0, "high": 1, "step": 5}, "set high to 5,"),
        ({"low": 0, "high": 1, "step": 1e-14}, "too small"),
        ({"low": 0, "high": 1, "step": 0.5, "type": "integer"}, "not all its values are whole"),
        ({"low": 0, "high": 1, "type": "ordered"}, "needs values or a step"),
        ({"values": [1]}, "two or more"),
        ({"values": [1, 2, 1.0]}, "twice"),
        ({"values": [1, 10**400]}, "in size"),
        ({"values": [0, 1], "scale": "log"}, "above 0"),
        ({"values": [1, 2], "low": 1}, "takes no low"),
        ({"values": [1, 2], "levels": [1, 2]}, "either those or levels"),
        ({"values": [1, 2, 4], "nominal": 3}, "use 2 or 4"),
        ({"low": 0, "high": 1, "nominal": 2}, "outside 0 to 1"),
        ({"levels": ["x", "y"], "nominal": "z"}, "no level 'z'"),
    ],
)
def test_a_senseless_factor_is_refused(fields, cause):
    with pytest.raises(ValidationError, match=cause):
        Factor.model_validate({"name": "a", **fields})


@pytest.mark.parametrize("scale", ["linear", "log"])
def test_each_listed_value_has_the_same_share(scale):
    space = study_of({"values": [100, 1, 2, 3], "scale": scale}).space
    points = space.from_unit((np.arange(40)[:, None] + 0.5) / 40)
    assert Counter(points[:, 0]) == {1: 10, 2: 10, 3: 10, 100: 10}


def test_probabilities_follow_the_order_of_the_list():
    distribution = {"kind": "discrete", "probabilities": [0.6, 0.1, 0.3]}
    study = study_of({"values": [8, 1, 2], "distribution": distribution})
    assert shares(study, [8, 1, 2]) == pytest.approx([0.6, 0.1, 0.3], abs=0.01)


def test_a_value_has_the_probability_of_the_numbers_nearest_to_it():
    distribution = {"kind": "normal", "mean": 3, "std_dev": 2}
    study = study_of({"values": [1, 2, 4, 8], "distribution": distribution})
    masses = np.diff(stats.norm(3, 2).cdf([0.5, 1.5, 3, 6, 10]))
    assert shares(study, [1, 2, 4, 8]) == pytest.approx(masses / masses.sum(), abs=0.01)


def test_a_constrained_region_holds_just_the_feasible_values():
    constraint = {"coefficients": {"a": 0.1, "b": 1}, "low": 0.45, "high": 0.9}
    study = study_of(
        {"values": [1, 2, 4, 8, 50]}, {"low": 0, "high": 1, "step": 0.1}, constraints=[constraint]
    )
    expected = {(a, b / 10) for a, b in product([1, 2, 4, 8], range(11)) if 4.5 <= a + b <= 9}
    assert set(map(tuple, feasible_cells(study.region).tolist())) == expected
    assert tuple(study.region.inner_point()) in expected
    # Chains are used only where rejection is too slow, so they are asked for by name.
    drawn = Sampler(study)._by_chains(6000, np.empty((0, 2)), np.random.default_rng(0))
    counts = Counter(map(tuple, drawn.tolist()))
    assert counts.keys() == expected
    assert stats.chisquare(list(counts.values())).pvalue > 1e-3


def test_a_constraint_that_falls_between_the_values_leaves_no_room():
    constraint = {"coefficients": {"a": 1}, "low": 4.5, "high": 7.5}
    with pytest.raises(InputError, match="no room"):
        study_of({"values": [1, 2, 4, 8]}, constraints=[constraint]).region.inner_point()

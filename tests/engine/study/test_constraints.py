from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from doeservice.engine.core.errors import InputError
from doeservice.engine.study import Study

SQUARE = [{"name": name, "low": 0, "high": 1} for name in "ab"]
GRID = [{"name": name, "type": "integer", "low": -2, "high": 3} for name in "ab"]


def region(factors, *constraints):
    return Study.model_validate({"factors": factors, "constraints": list(constraints)}).region


def test_rounding_does_not_push_a_point_on_the_edge_outside():
    triangle = region(SQUARE, {"coefficients": {"a": 1, "b": 1}, "high": 0.3})
    assert triangle.contains(np.array([[0.1, 0.2], [0.1, 0.2 + 1e-12]])).tolist() == [True, False]


@pytest.mark.parametrize("unit", [1e-15, 1, 1e15])
def test_the_inner_point_of_a_triangle_is_its_incentre_in_any_units(unit):
    factors = [SQUARE[0], {"name": "b", "low": 0, "high": unit}]
    triangle = region(factors, {"coefficients": {"a": 1, "b": 1 / unit}, "high": 1})
    assert triangle.inner_point() / [1, unit] == pytest.approx([1 - 0.5**0.5] * 2)


@given(st.lists(st.tuples(*[st.integers(-4, 4)] * 3).filter(lambda row: row[0]), max_size=4))
def test_an_integer_region_is_refused_exactly_when_it_is_empty(rows):
    constraints = [{"coefficients": {"a": a, "b": b}, "low": low} for a, b, low in rows]
    grid = region(GRID, *constraints)
    feasible = [
        [x, y]
        for x, y in product(range(-2, 4), repeat=2)
        if all(a * x + b * y >= low for a, b, low in rows)
    ]
    if feasible:
        assert grid.inner_point().tolist() in feasible
    else:
        with pytest.raises(InputError, match="bounds"):
            grid.inner_point()


@pytest.mark.parametrize(
    ("constraints", "cause"),
    [
        ([{"coefficients": {"a": 1, "b": -1}, "low": 2}], "from -1 to 1. Move low"),
        ([{"coefficients": {"a": 1, "b": 1}, "high": -1}], "from 0 to 2. Move high"),
        ([{"coefficients": {"a": 1, "b": 1}, "low": 2}], "no room"),
        (
            [{"coefficients": {"a": 1}, "low": 0.6}, {"coefficients": {"a": 2}, "high": 1}],
            "no room",
        ),
        ([{"coefficients": {"A": 1}, "low": 0}], "Did you mean 'a'"),
    ],
)
def test_a_region_without_room_says_what_would_work(constraints, cause):
    with pytest.raises(InputError, match=cause):
        region(SQUARE, *constraints).inner_point()

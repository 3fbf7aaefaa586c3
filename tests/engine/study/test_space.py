from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from doeservice.engine.core.errors import InputError
from doeservice.engine.study.factors import Factor
from doeservice.engine.study.space import Space, point_key

MIXED = Space(
    [
        Factor(name="traffic", low=-3.07596, high=0.32121),
        Factor(name="rate", low=1e-4, high=1, scale="log"),
        Factor(name="servers", type="integer", low=1, high=5),
        Factor(name="rule", levels=["FIFO", "SPT", "EDD"]),
    ]
)


def line(**fields):
    return Space([Factor(name="x", **fields)])


def test_the_centre_is_geometric_on_a_log_scale():
    centre = [(-3.07596 + 0.32121) / 2, 0.01, 3, 1]
    assert MIXED.from_coded(np.zeros(4)) == pytest.approx(centre)
    assert MIXED.to_coded(np.array(centre)) == pytest.approx(np.zeros(4))


@settings(max_examples=50)
@given(st.floats(1e-80, 1e80), st.floats(1.001, 1e10), st.sampled_from(["linear", "log"]))
def test_the_ends_are_exact_and_nothing_between_them_falls_outside(low, ratio, scale):
    space = line(low=low, high=low * ratio, scale=scale)
    coded = np.array([[-1], [np.nextafter(-1, 0)], [0.3], [1 - 2**-52], [1]])
    for points in (space.from_coded(coded), space.from_unit((coded + 1) / 2)):
        assert (points[0, 0], points[-1, 0]) == (low, low * ratio)
        assert ((low <= points) & (points <= low * ratio)).all()
        assert space.to_coded(points) == pytest.approx(coded, abs=1e-9)


def test_beyond_the_bounds_only_categories_are_held_back():
    assert MIXED.from_coded(np.full(4, 2.0))[1:] == pytest.approx([100, 7, 2])


@pytest.mark.parametrize("kind", ["continuous", "integer"])
@pytest.mark.parametrize("coded", [-1000, -1.5, 1000])
def test_a_log_scale_stays_positive_and_finite_beyond_its_bounds(kind, coded):
    point = line(type=kind, low=1, high=100, scale="log").from_coded(np.array([coded]))
    assert 0 < point[0] < np.inf


@pytest.mark.parametrize("low", [-2, 1, 2**52 - 10])
def test_each_integer_gets_an_equal_share(low):
    unit = (np.arange(700)[:, None] + 0.5) / 700
    points = line(type="integer", low=low, high=low + 6).from_unit(unit)
    assert Counter(points[:, 0].tolist()) == {low + step: 100 for step in range(7)}


def test_inputs_come_back_as_they_were_given():
    inputs = {"traffic": 0.25, "rate": 0.5, "servers": 2, "rule": "EDD"}
    assert MIXED.parse(inputs) == [0.25, 0.5, 2, 2]
    assert repr(MIXED.inputs([0.25, 0.5, 2.0, 2.0])) == repr(inputs)


@pytest.mark.parametrize(
    ("inputs", "cause", "location"),
    [({}, "add 'x'", "x"), ({"X": 1}, "Did you mean 'x'", "X"), ({"x": "1"}, "a number", "x")],
)
def test_bad_inputs_are_refused_at_their_place(inputs, cause, location):
    with pytest.raises(InputError, match=cause) as refusal:
        line(low=0, high=1).parse(inputs)
    assert refusal.value.location == (location,)


def test_keys_are_equal_exactly_for_equal_points():
    assert point_key(np.array([-0.0, 1.0])) == point_key(np.array([0, 1]))
    assert point_key(np.array([0.0, 1.0])) != point_key(np.array([0.0, np.nextafter(1, 2)]))

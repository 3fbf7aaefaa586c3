import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from doeservice.engine.core.errors import InputError
from doeservice.engine.designs.fractions.central_composite import CentralComposite
from doeservice.engine.study import Study
from tests.engine.designs.fractions import brute_force as brute
from tests.engine.designs.fractions.brute_force import study_of

RATE = {"name": "rate", "low": 1e-4, "high": 0.2, "scale": "log"}
SHIFT = {"name": "shift", "low": -3.07596, "high": 0.32121}
RULE = {"name": "rule", "levels": ["FIFO", "SPT"]}


def composite(factors, **options):
    study = study_of(factors) if isinstance(factors, int) else Study(factors=factors)
    return brute.build(CentralComposite(**options), study)


def variances_on_a_sphere(points):
    directions = np.random.default_rng(0).normal(size=(30, points.shape[1]))
    at = brute.model(directions / np.linalg.norm(directions, axis=1, keepdims=True), "quadratic")
    return (np.square(at @ np.linalg.pinv(brute.model(points, "quadratic")))).sum(axis=1)


def test_two_factors_with_five_centre_points_are_orthogonal_at_1_2671():
    options = {"axial_distance": "orthogonal", "center_points": 5}
    outside, inside = composite(2, beyond_bounds=True, **options), composite(2, **options)
    assert outside.points.max() == pytest.approx(1.2671, abs=5e-5)
    assert inside.properties.axial_distance == pytest.approx(1.2671, abs=5e-5)
    assert inside.points * 1.2671 == pytest.approx(outside.points, abs=1e-4)
    assert "runs each only once" in inside.warnings[0]


def test_the_chapters_design_has_nine_scenarios_and_a_short_star():
    core = {(a, b) for a in (-1, 1) for b in (-1, 1)}
    star = {(0.75, 0), (-0.75, 0), (0, 0.75), (0, -0.75), (0, 0)}
    assert brute.rows(composite(2, axial_distance=0.75).points) == core | star


@pytest.mark.parametrize("count", range(2, 13))
def test_each_rule_has_the_property_that_it_is_named_for(count):
    rules = ("rotatable", "orthogonal", "face_centered")
    rotatable, orthogonal, faces = (composite(count, axial_distance=rule) for rule in rules)
    for design in (rotatable, orthogonal, faces):
        assert np.abs(design.points).max() == 1
        assert brute.has_resolution(np.sign(design.points[: -2 * count - 1]), 5)
        assert brute.can_estimate(design.points, "quadratic")
        assert design.properties.estimable.quadratic

    variances = variances_on_a_sphere(rotatable.points)
    assert variances == pytest.approx(variances[0])
    assert rotatable.properties.rotatability == 1 > faces.properties.rotatability
    assert np.corrcoef(orthogonal.points.T**2) == pytest.approx(np.eye(count), abs=1e-9)
    assert set(faces.points.ravel()) == {-1, 0, 1}
    assert np.array_equal(composite(count).points, (rotatable if count <= 5 else faces).points)


def test_inscribed_is_rotatable_within_the_bounds():
    points = composite([RATE, SHIFT], axial_distance="inscribed").points
    assert np.array_equal(points, composite([RATE, SHIFT], axial_distance="rotatable").points)
    assert points.min(axis=0).tolist() == [1e-4, -3.07596]
    assert points.max(axis=0).tolist() == [0.2, 0.32121]


def test_a_log_factor_stays_positive_beyond_its_bounds():
    design = composite([RATE, SHIFT], axial_distance=3, beyond_bounds=True)
    assert design.points[:, 0].min() == pytest.approx(1e-4 * (1e-4 / 0.2))
    assert "outside the bounds" in design.warnings[0]


@given(
    low=st.integers(1, 5),
    levels=st.integers(3, 12),
    scale=st.sampled_from(["linear", "log"]),
    distance=st.sampled_from(["rotatable", "orthogonal", "face_centered", 0.1, 5.0]),
)
@settings(max_examples=30)
def test_rounded_integers_still_estimate_a_quadratic(low, levels, scale, distance):
    high = low + levels - 1
    whole = {"name": "n", "type": "integer", "low": low, "high": high, "scale": scale}
    factors = [whole, SHIFT, RATE]
    design = composite(factors, axial_distance=distance)
    values = set(design.points[:, 0])
    assert values <= set(range(low, high + 1))
    assert len(brute.rows(design.points)) == 15
    assert brute.can_estimate(Study(factors=factors).space.to_coded(design.points), "quadratic")
    if scale == "linear" and levels % 2:
        assert values == {low + high - value for value in values}


def test_rounding_shows_in_the_rotatability():
    design = composite([{"name": "n", "type": "integer", "low": 1, "high": 3}, SHIFT])
    assert design.properties.rotatability < 0.99
    assert "'n' are rounded" in design.warnings[0]


@pytest.mark.parametrize(
    ("factors", "distance", "size"),
    [([RATE, RULE, SHIFT], None, 13), ([RATE, RULE], 1, 5), ([RATE], 1, 3), ([RATE], None, 5)],
)
def test_categorical_and_lone_factors_cost_no_needless_points(factors, distance, size):
    design = composite(factors, axial_distance=distance)
    assert design.properties.distinct_scenarios == len(design.points) == size
    assert design.properties.estimable.quadratic


def test_a_sphere_without_its_centre_says_that_it_is_singular():
    design = composite(2, center_points=0)
    assert not brute.can_estimate(design.points, "quadratic")
    assert "Without a centre point" in design.warnings[0]


@pytest.mark.parametrize(
    ("factors", "options", "message"),
    [
        ([RULE], {}, "resolution 5 is enough"),
        ([RATE], {"axial_distance": 100, "beyond_bounds": True}, "Lower axial_distance"),
        (300, {}, "Screen them first"),
    ],
)
def test_an_impossible_request_is_told_what_would_work(factors, options, message):
    with pytest.raises(InputError, match=message):
        composite(factors, **options)

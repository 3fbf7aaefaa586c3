"""Every figure is measured here, from the points that a design returns."""

from itertools import combinations, product
from math import comb

import numpy as np
import pytest

from doeservice.engine.core.errors import InputError
from doeservice.engine.core.limits import Limits
from doeservice.engine.designs.classic.box_behnken import BoxBehnken
from doeservice.engine.designs.classic.definitive_screening import DefinitiveScreening
from doeservice.engine.designs.classic.full_factorial import FullFactorial
from doeservice.engine.designs.classic.one_at_a_time import OneAtATime
from doeservice.engine.designs.classic.plackett_burman import PlackettBurman
from doeservice.engine.designs.classic.rechtschaffner import Rechtschaffner
from doeservice.engine.designs.classic.supersaturated import Supersaturated
from doeservice.engine.designs.classic.webb import Webb
from doeservice.engine.study import Study

RULE = {"name": "rule", "levels": ["FIFO", "SPT", "EDD"]}
SWITCH = {"name": "switch", "levels": [False, True]}
SERVERS = {"name": "servers", "type": "integer", "low": 1, "high": 4}
RATE = {"name": "rate", "low": 1e-4, "high": 0.2, "scale": "log"}


def cube(count):
    return [{"name": f"x{number}", "low": -1, "high": 1} for number in range(count)]


def build(method, factors):
    study = Study(factors=cube(factors) if isinstance(factors, int) else factors)
    resolved = method.resolve(study, Limits())
    design = resolved.build(study)
    assert len(design.points) == resolved.size(study)
    return design


def products(matrix, squares=False):
    first, second = np.triu_indices(matrix.shape[1], 0 if squares else 1)
    return matrix[:, first] * matrix[:, second]


def has_full_rank(*parts):
    model = np.column_stack([np.ones(len(parts[0])), *parts])
    return np.linalg.eigvalsh(model.T @ model)[0] > 1e-6


def is_orthogonal(matrix):
    model = np.column_stack([np.ones(len(matrix)), matrix])
    return (model.T @ model == len(matrix) * np.eye(model.shape[1])).all()


def test_one_at_a_time_from_low_takes_one_scenario_a_factor():
    assert (build(OneAtATime(), 4).points == np.vstack([[-1] * 4, 2 * np.eye(4) - 1])).all()


def test_one_at_a_time_from_a_given_base_visits_both_ends_and_all_levels():
    base = {"rule": "SPT", "servers": 4, "rate": 0.01}
    points = build(OneAtATime(base=base), [RULE, SERVERS, RATE]).points.tolist()
    assert points[0] == [1, 4, 0.01]
    assert points[1:] == [[0, 4, 0.01], [2, 4, 0.01], [1, 1, 0.01], [1, 4, 1e-4], [1, 4, 0.2]]
    assert len(build(OneAtATime(base="center"), [*cube(2), SWITCH]).points) == 6


@pytest.mark.parametrize(
    ("levels", "servers", "rates"),
    [
        (2, [1, 4], [1e-4, 0.2]),
        (5, [1, 2, 3, 4], np.geomspace(1e-4, 0.2, 5)),
        ({"rate": 3}, [1, 4], np.geomspace(1e-4, 0.2, 3)),
    ],
)
def test_a_full_factorial_has_every_combination_once(levels, servers, rates):
    points = build(FullFactorial(levels=levels), [RULE, SERVERS, RATE]).points
    expected = list(product(range(3), servers, rates))
    np.testing.assert_allclose(sorted(points.tolist()), expected, rtol=1e-12)
    assert (points[:, 2].min(), points[:, 2].max()) == (1e-4, 0.2)


def test_a_full_factorial_keeps_the_levels_of_a_log_integer_apart():
    factor = {"name": "n", "type": "integer", "low": 1, "high": 10, "scale": "log"}
    for count in range(2, 11):
        values = build(FullFactorial(levels=count), [factor]).points[:, 0]
        assert (len(set(values)), values[0], values[-1]) == (count, 1, 10)


def test_a_full_factorial_is_in_standard_order_with_the_centre_last():
    points = build(FullFactorial(center_points=1), 2).points
    assert points.tolist() == [[-1, -1], [1, -1], [-1, 1], [1, 1], [0, 0]]


def test_plackett_burman_is_orthogonal_for_every_multiple_of_four_up_to_100():
    for size in range(4, 101, 4):
        points = build(PlackettBurman(), size - 1).points
        assert points.shape == (size, size - 1)
        assert is_orthogonal(points)


@pytest.mark.parametrize(("factors", "size"), [(1, 4), (8, 12), (24, 28), (35, 36), (64, 68)])
def test_plackett_burman_takes_the_next_multiple_of_four(factors, size):
    points = build(PlackettBurman(), factors).points
    assert len(points) == size
    assert is_orthogonal(points)


def test_plackett_burman_says_so_when_it_takes_the_next_size():
    design = build(PlackettBurman(scenarios=188), 20)
    assert len(design.points) == 192
    assert is_orthogonal(design.points)
    assert "188" in design.warnings[0]


def test_a_foldover_frees_plackett_burman_from_interactions():
    plain = build(PlackettBurman(), 11).points
    assert np.abs(plain.T @ products(plain)).max() == 4
    points = build(PlackettBurman(foldover=True, center_points=2), 11).points
    assert is_orthogonal(points[:24])
    assert not (points.T @ products(points)).any()
    assert points[24:].tolist() == [[0] * 11] * 2


@pytest.mark.parametrize("factors", [*range(1, 10), 41, 42, 43])
def test_webb_has_resolution_four_in_twice_as_many_scenarios_as_factors(factors):
    design = build(Webb(), factors)
    points = design.points
    assert points.shape == (2 * factors, factors)
    assert (np.abs(points) == 1).all()
    assert not points.sum(axis=0).any()
    assert not (points.T @ products(points)).any()
    inflation = np.trace(np.linalg.inv(points.T @ points)) * 2
    assert inflation <= (1.5 if factors == 3 else 1.3) + 1e-9
    assert is_orthogonal(points) == (factors <= 2 or factors % 4 == 0)
    assert is_orthogonal(points) != any("not orthogonal" in each for each in design.warnings)


@pytest.mark.parametrize("factors", [*range(1, 13), 16])
def test_rechtschaffner_is_saturated_with_resolution_five(factors):
    points = build(Rechtschaffner(), factors).points
    assert len(points) == 1 + factors + comb(factors, 2)
    assert has_full_rank(points, products(points))
    if factors == 5:
        assert is_orthogonal(np.hstack([points, products(points)]))


BOX_BEHNKEN_SIZES = {3: 12, 4: 24, 5: 40, 6: 48, 7: 56, 8: 112, 9: 120, 10: 160, 11: 176, 12: 192}


@pytest.mark.parametrize("factors", [*range(3, 29), 30, 32])
def test_box_behnken_estimates_a_quadratic_without_corners(factors, monkeypatch):
    if factors > 12:
        # The product's own measures take most of the time, and are not under test.
        properties = build(BoxBehnken(), 3).properties
        target = "doeservice.engine.designs.two_level.measure"
        monkeypatch.setattr(target, lambda space, points: (properties, []))
    points = build(BoxBehnken(center_points=1), factors).points
    size = len(points) - 1
    assert size == BOX_BEHNKEN_SIZES.get(factors, size) <= 2 * factors * (factors - 1)
    assert set(points.ravel()) == {-1, 0, 1}
    assert (points == 0).any(axis=1).all()
    # Main effects and interactions are orthogonal to all else, which leaves only the squares.
    odd = np.hstack([points, products(points)]).astype(np.float32)
    assert np.count_nonzero(odd.T @ odd) == odd.shape[1] == odd.any(axis=0).sum()
    assert not (odd.T @ np.column_stack([np.ones(size + 1), points**2])).any()
    assert has_full_rank(points**2)


@pytest.mark.parametrize("factors", range(3, 13))
def test_box_behnken_repeats_only_the_centre(factors):
    points = build(BoxBehnken(), factors).points
    assert len(np.unique(points, axis=0)) == BOX_BEHNKEN_SIZES[factors] + 1 == len(points) - 2


@pytest.mark.parametrize("factors", [*range(3, 23), 27, 40])
def test_definitive_screening_keeps_main_effects_clear(factors):
    design = build(DefinitiveScreening(), factors)
    points, is_larger = design.points, factors in (21, 22)
    assert len(points) == 2 * (factors + factors % 2 + 2 * is_larger) + 1
    assert is_larger == any("conference" in each for each in design.warnings)
    assert (points.T @ points == (len(points) - 3) * np.eye(factors)).all()
    assert not (points.T @ products(points, squares=True)).any()
    assert has_full_rank(points, points**2)


def test_six_factors_of_a_definitive_screening_design_fit_a_quadratic_in_any_three():
    points = build(DefinitiveScreening(), 6).points
    for three in map(list, combinations(range(6), 3)):
        assert has_full_rank(points[:, three], products(points[:, three], squares=True))
    assert len(build(DefinitiveScreening(dummy_factors=2, center_points=3), 6).points) == 19


@pytest.mark.parametrize(("numeric", "switches", "size"), [(4, 2, 14), (1, 3, 10), (5, 7, 26)])
def test_definitive_screening_takes_factors_with_two_levels(numeric, switches, size):
    factors = [*({**SWITCH, "name": str(number)} for number in range(switches)), *cube(numeric)]
    points = build(DefinitiveScreening(), factors).points
    points[:, :switches] = 2 * points[:, :switches] - 1
    assert len(points) == size
    assert not points.sum(axis=0).any()
    assert not (points.T @ products(points, squares=True)).any()
    assert has_full_rank(points, points[:, switches:] ** 2)
    assert np.diag(np.linalg.inv(np.corrcoef(points.T))).max() < 1.2


@pytest.mark.parametrize(
    ("factors", "scenarios", "size", "slack"),
    [(10, None, 6, 1), (22, None, 12, 1), (35, 8, 8, 1), (33, 12, 12, 1), (13, 10, 10, 1.1)],
)
def test_supersaturated_is_balanced_unaliased_and_near_its_bound(factors, scenarios, size, slack):
    design = build(Supersaturated(scenarios=scenarios), factors)
    points = design.points
    assert points.shape == (size, factors)
    assert not points.sum(axis=0).any()
    inner = products(points).sum(axis=0)
    assert np.abs(inner).max() < size
    assert design.properties.e_s_squared == pytest.approx(np.mean(inner**2))
    assert 1 - 1e-9 <= np.mean(inner**2) / design.properties.e_s_squared_bound <= slack + 1e-9


def test_supersaturated_says_when_it_is_not():
    design = build(Supersaturated(), 3)
    assert is_orthogonal(design.points)
    assert "this one is not" in design.warnings[0]


@pytest.mark.parametrize(
    ("method", "factors", "advice"),
    [
        (OneAtATime(base={"x0": 2}), 1, "from -1 to 1"),
        (OneAtATime(base={"x0": 0}), 2, "add 'x1'"),
        (FullFactorial(), 60, "fractional_factorial"),
        (FullFactorial(levels=10**9), 500, "more than 10.21"),
        (FullFactorial(levels={"X0": 3}), 2, "Did you mean 'x0'"),
        (FullFactorial(levels={"servers": 5}), [SERVERS], "only 4 values"),
        (FullFactorial(levels={"rule": 2}), [RULE], "all its 3 levels"),
        (PlackettBurman(scenarios=10), 5, "Use 12"),
        (PlackettBurman(scenarios=8), 8, "Use 12, or else supersaturated"),
        (PlackettBurman(scenarios=10**9), 3, "Use 4,096"),
        (PlackettBurman(), [RULE], "optimal"),
        (Webb(), [RULE], "optimal"),
        (Rechtschaffner(), 2_000, "DOE_MAX_RUNS"),
        (BoxBehnken(), 2, "central_composite"),
        (BoxBehnken(), [*cube(2), SWITCH], "'switch' has none"),
        (BoxBehnken(), 5_000, "DOE_MAX_RUNS"),
        (DefinitiveScreening(), [SWITCH], "webb"),
        (Supersaturated(scenarios=7), 10, "even. Use 8"),
        (Supersaturated(scenarios=6), 11, "at most 10 factors apart. Use 8"),
        (Supersaturated(scenarios=12), 10, "plackett_burman"),
        (Supersaturated(scenarios=498), 900, "too long. Use 500"),
    ],
)
def test_an_impossible_request_says_what_would_work(method, factors, advice):
    with pytest.raises(InputError, match=advice):
        build(method, factors)

"""Known optima and brute force, with the model matrices built here."""

from itertools import combinations, combinations_with_replacement, product

import numpy as np
import pytest

from doeservice.engine.core.errors import InputError
from doeservice.engine.core.limits import Limits
from doeservice.engine.designs.optimal.feasible_points import sample
from doeservice.engine.designs.optimal.method import Optimal
from doeservice.engine.history import Run, Scenario
from doeservice.engine.rehearsal import Rehearsal
from doeservice.engine.study import Study
from doeservice.engine.study.space import point_key

THREE_BY_THREE = np.array(list(product((-1.0, 0.0, 1.0), repeat=2)))


def cube(count, low=-1, high=1, **more):
    return [{"name": f"x{number}", "low": low, "high": high, **more} for number in range(count)]


def categories(*counts):
    return [{"name": f"c{at}", "levels": list(range(count))} for at, count in enumerate(counts)]


def total(count, **limits):
    return [{"coefficients": {f"x{number}": 1 for number in range(count)}, **limits}]


def build(factors, constraints=(), **options):
    study = Study(factors=factors, constraints=list(constraints))
    return Optimal(**{"starts": 16} | options).resolve(study, Limits()).build(study)


def quadratic(points):
    first, second = np.triu_indices(points.shape[-1])
    ones = np.ones((*points.shape[:-1], 1))
    return np.concatenate([ones, points, points[..., first] * points[..., second]], axis=-1)


def determinant(matrix):
    return np.linalg.det(matrix.mT @ matrix)


def losses(matrices, grid):
    """By criterion, the losses of model matrices (..., n, q), with predictions at `grid`."""
    inverses = np.linalg.inv(matrices.mT @ matrices)
    variances = ((grid @ inverses) * grid).sum(axis=-1)
    return {
        "D": np.linalg.det(inverses),
        "A": np.trace(inverses, axis1=-2, axis2=-1),
        "G": variances.max(axis=-1),
        "I": variances.mean(axis=-1),
    }


@pytest.mark.parametrize(
    ("criterion", "counts"), [("D", [4, 4, 4]), ("A", [3, 6, 3]), ("I", [3, 6, 3])]
)
def test_a_quadratic_on_a_line_gets_the_known_weights(criterion, counts):
    design = build(cube(1), terms="quadratic", scenarios=12, criterion=criterion, starts=4)
    assert design.points[:, 0].tolist() == np.repeat([-1, 0, 1], counts).tolist()
    assert "set `repeats` to false" in design.warnings[0]


def test_a_cubic_on_a_log_scale_gets_the_roots_of_legendres_derivative():
    terms = [["x0"] * power for power in (1, 2, 3)]
    points = build(cube(1, 1e-19, 1e-14, scale="log"), terms=terms, scenarios=4).points[:, 0]
    assert (points[0], points[3]) == (1e-19, 1e-14)
    assert (np.log10(points[1:3]) + 16.5) / 2.5 == pytest.approx([-(5**-0.5), 5**-0.5], abs=0.004)


def test_a_quadratic_on_a_square_gets_the_known_optima():
    nine = build(cube(2), terms="quadratic", scenarios=9).points
    assert sorted(nine.tolist()) == THREE_BY_THREE.tolist()
    # The best six points are not on that grid.
    shift = (4 - np.sqrt(13)) / 3
    best = np.array([[-1, -1], [1, -1], [-1, 1], [-shift, -shift], [1, 3 * shift], [3 * shift, 1]])
    six = build(cube(2), terms="quadratic", scenarios=6, starts=None).points
    assert determinant(quadratic(six)) == pytest.approx(determinant(quadratic(best)), rel=1e-3)


@pytest.mark.parametrize("criterion", "DAGI")
def test_the_search_equals_brute_force_on_a_constrained_grid(criterion):
    cells = np.array([each for each in product(range(-1, 2), range(-2, 3)) if sum(each) <= 0])
    grid = quadratic(cells / [1, 2])
    matrices = grid[list(combinations_with_replacement(range(len(grid)), 7))]
    least = losses(matrices[determinant(matrices) > 1e-9], grid)[criterion].min()
    factors = [cube(1, type="integer")[0], cube(2, -2, 2, type="integer")[1]]
    options = {"terms": "quadratic", "scenarios": 7, "criterion": criterion}
    points = build(factors, total(2, high=0), **options).points
    assert points.sum(axis=1).max() <= 0
    assert losses(quadratic(points / [1, 2]), grid)[criterion] == pytest.approx(least)


def test_the_reported_measures_are_those_of_the_matrix():
    design = build(cube(2), terms="quadratic", scenarios=7, criterion="I", starts=2)
    matrix, measures = quadratic(design.points), design.properties.optimality
    edges = np.linspace(-1, 1, 201)
    middles = (edges[1:] + edges[:-1]) / 2
    at_edges, at_middles = (
        losses(matrix, quadratic(np.dstack(np.meshgrid(axis, axis)).reshape(-1, 2)))
        for axis in (edges, middles)
    )
    assert measures.d_efficiency == pytest.approx(at_edges["D"] ** (-1 / 6) / 7)
    assert measures.a_efficiency == pytest.approx(6 / 7 / at_edges["A"])
    assert measures.g_efficiency == pytest.approx(6 / 7 / at_edges["G"], rel=1e-4)
    assert measures.mean_variance == pytest.approx(at_middles["I"], rel=1e-3)


@pytest.mark.parametrize(
    ("factors", "terms", "size"), [(3, "linear", None), (27, "linear", 28), (8, "interactions", 64)]
)
def test_an_orthogonal_design_is_found_where_there_is_one(factors, terms, size):
    points = build(cube(factors), terms=terms, scenarios=size).points
    pairs = combinations(points.T, 2) if terms == "interactions" else ()
    matrix = np.column_stack([np.ones(len(points)), points, *(a * b for a, b in pairs)])
    assert (matrix.T @ matrix == (size or 8) * np.eye(matrix.shape[1])).all()


def test_four_categories_of_three_levels_get_an_orthogonal_array():
    design = build(categories(3, 3, 3, 3), scenarios=9, criterion="A")
    assert all(len(set(zip(*pair, strict=True))) == 9 for pair in combinations(design.points.T, 2))
    assert design.properties.optimality.d_efficiency == pytest.approx(1)
    assert design.properties.optimality.mean_variance == pytest.approx(1)


@pytest.mark.parametrize(("terms", "rank"), [("linear", 7), ("interactions", 20)])
def test_mixed_factors_get_a_design_of_full_rank(terms, rank):
    points = build([*cube(1), *categories(2, 3, 3)], terms=terms, scenarios=20, starts=2).points
    parts = [points[:, :1], *(points[:, [at]] == [1, 2] for at in (1, 2, 3))]
    if terms == "interactions":
        parts += [(a[:, :, None] * b[:, None]).reshape(20, -1) for a, b in combinations(parts, 2)]
    assert np.linalg.matrix_rank(np.column_stack([np.ones(20), *parts])) == rank


def test_a_triangle_gets_its_vertices_and_the_middles_of_its_edges():
    design = build(cube(2, 0), total(2, high=1), terms="quadratic", scenarios=6, starts=4)
    assert sorted(design.points.tolist()) == [
        [0, 0],
        [0, 0.5],
        [0, 1],
        [0.5, 0],
        [0.5, 0.5],
        [1, 0],
    ]
    assert design.properties.optimality.mean_variance == pytest.approx(19 / 30, rel=0.02)


def test_vertices_that_no_single_factor_leads_to_are_reached():
    sides = [({"x0": 1, "x1": -3}, 0), ({"x0": -3, "x1": 1}, 0), ({"x0": 1, "x1": 1}, 0.8)]
    constraints = [{"coefficients": side, "high": high} for side, high in sides]
    points = build(cube(2), constraints, scenarios=3, starts=1).points
    np.testing.assert_allclose(sorted(points.tolist()), [[0, 0], [0.2, 0.6], [0.6, 0.2]], atol=1e-9)


def test_a_region_too_small_to_hit_by_chance_is_sampled_evenly():
    region = Study(factors=cube(8, 0), constraints=total(8, high=1)).region
    points = sample(region, 1_000, np.random.default_rng(0))
    assert region.contains(points).all()
    # In this simplex each factor has the distribution Beta(1, 8), with a deviation of 0.1.
    assert points.mean(axis=0) == pytest.approx(1 / 9, abs=4 * 0.1 / np.sqrt(1_000))


def test_without_repeats_the_points_keep_apart():
    design = build(cube(1), terms="quadratic", scenarios=6, repeats=False, starts=2)
    assert np.diff(design.points[:, 0]).min() > 0.08
    assert design.properties.optimality.g_efficiency > 0.85


def test_listed_points_are_completed_as_brute_force_would():
    corners = THREE_BY_THREE[[0, 2, 6, 8]]
    existing = [{"x0": a, "x1": b} for a, b in [*corners.tolist(), (10**15, 0)]]
    factors = cube(2, type="integer")
    design = build(factors, terms="quadratic", scenarios=3, existing=existing)
    triples = THREE_BY_THREE[list(combinations_with_replacement(range(9), 3))]
    most = max(determinant(quadratic(np.vstack([corners, each]))) for each in triples)
    assert determinant(quadratic(np.vstack([corners, design.points]))) == pytest.approx(most)
    assert design.properties.optimality.d_efficiency == pytest.approx(most ** (1 / 6) / 7)
    assert "ignores 1 earlier scenario" in design.warnings[-1]


def test_an_experiment_is_blocked_until_its_observations_suffice():
    method = Optimal(terms="interactions", scenarios=1, augment=True)
    rehearsal = Rehearsal(Study(factors=cube(2)), method)
    for number, point in enumerate(THREE_BY_THREE[[0, 2, 6]], start=1):
        assert not rehearsal.ask()
        assert f"at least {5 - number} scenarios" in rehearsal.step.blocked
        run = Run(1, "completed", {"y": 0.0}, planned=False)
        rehearsal.history.add(Scenario(number, point_key(point), point, [run]))
    assert [scenario.point.tolist() for scenario, _ in rehearsal.ask()] == [[1, 1]]
    assert rehearsal.findings().properties.optimality.earlier_scenarios == 3


def test_more_scenarios_keep_the_old_ones_and_are_all_new():
    rehearsal = Rehearsal(Study(factors=cube(3)), Optimal(scenarios=4, starts=4))
    assert len(rehearsal.ask()) == 4
    rehearsal.method = Optimal(scenarios=8, starts=4)
    assert len(rehearsal.ask()) == 4
    assert {tuple(each.point) for each in rehearsal.history} == set(product((-1, 1), repeat=3))


@pytest.mark.parametrize(
    ("factors", "constraints", "options", "advice"),
    [
        (cube(3), [], {"terms": "quadratic", "scenarios": 9}, "at least 10 scenarios, not 9"),
        (cube(2, 0, type="integer"), [], {"terms": "quadratic"}, "'x0' × 'x0' cannot be estimated"),
        (categories(2), [], {"terms": [["c0", "c0"]]}, "'c0' × 'c0' cannot be estimated"),
        (cube(2, 0, 5, type="integer"), total(2, high=1), {"terms": "quadratic"}, "only 3 diff"),
        (cube(3, 0, 5, type="integer"), total(3, low=4.5, high=5.5), {}, "'x2' cannot be estim"),
        (cube(2), total(2, low=3), {}, "runs from -2 to 2"),
        (categories(2, 3), [], {"scenarios": 7, "repeats": False}, "only 6 new scenarios"),
        (cube(2), [], {"existing": [{"x0": 0}]}, "add 'x1'"),
        (cube(40), [], {"terms": "quadratic"}, "861 coefficients.*central_composite"),
        (cube(200), [], {}, "plackett_burman"),
        (cube(3), [], {"scenarios": 10**9}, "at most .* scenarios"),
        (cube(15), [], {"terms": "quadratic", "starts": 1_000}, "at most .* starts"),
    ],
)
def test_an_impossible_request_says_what_would_work(factors, constraints, options, advice):
    with pytest.raises(InputError, match=advice):
        build(factors, constraints, **options)

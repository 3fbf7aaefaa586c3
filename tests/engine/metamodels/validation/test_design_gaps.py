"""Designs that cannot show whether a model is right, however well it cross-validates."""

from itertools import product

import numpy as np
import pytest

from doeservice.engine.data import collect
from doeservice.engine.metamodels.auto import AutoOptions
from doeservice.engine.metamodels.kriging.options import KrigingOptions
from doeservice.engine.rehearsal import Rehearsal
from doeservice.engine.strategies.bifurcation.method import SequentialBifurcation
from doeservice.engine.study import Study
from tests.engine.regression_cases import data_of, fit_polynomial, study_of

CUBE = study_of("abc", 0, 1)
CORNERS = np.array(list(product([0.0, 1.0], repeat=3)))
KINDS = [AutoOptions(kind="auto"), KrigingOptions(kind="kriging")]


def curved(points):
    return points.sum(axis=1) + 8 * points[:, 0] * (1 - points[:, 0])


def assert_unknown(diagnostics, reason):
    assert diagnostics.verdict == "unknown"
    assert reason in " ".join(diagnostics.reasons)
    assert f"{diagnostics.validation_plan.scenarios} new scenarios" in " ".join(diagnostics.reasons)


@pytest.mark.parametrize("options", KINDS)
def test_a_two_level_factorial_leaves_curvature_untested(options):
    fit = options.fit(CUBE, data_of(CUBE, CORNERS, curved(CORNERS)))
    assert_unknown(fit.diagnostics, "Curvature is untested")


@pytest.mark.parametrize("factor_count", [3, 6])
def test_one_centre_point_tests_curvature_however_many_corners_there_are(factor_count):
    study = study_of("abcdef"[:factor_count], 0, 1)
    points = np.array([*product([0.0, 1.0], repeat=factor_count), [0.5] * factor_count])
    assert fit_polynomial(study, points, points.sum(axis=1)).diagnostics.verdict == "adequate"
    outputs = points.sum(axis=1) + 3 * points[:, 0] * (1 - points[:, 0])
    assert fit_polynomial(study, points, outputs).diagnostics.verdict == "inadequate"


def test_three_levels_are_adequate_only_on_a_stated_assumption():
    for levels, is_assumed in ((3, True), (4, False)):
        points = np.array(list(product(np.linspace(0, 1, levels), repeat=3)))
        diagnostics = fit_polynomial(CUBE, points, curved(points), terms="quadratic").diagnostics
        assert diagnostics.verdict == "adequate"
        assert ("nearly a parabola" in diagnostics.reasons[-1]) == is_assumed


def test_factors_with_only_two_values_have_no_curvature_to_test():
    study = Study(
        factors=[{"name": name, "type": "integer", "low": 0, "high": 1} for name in "abc"]
    )
    assert fit_polynomial(study, CORNERS, CORNERS @ [1, 2, 3]).diagnostics.verdict == "adequate"


@pytest.mark.parametrize("factor_count", [8, 30])
def test_the_runs_of_a_bifurcation_cannot_separate_the_factors(factor_count):
    factors = [{"name": f"x{i}", "low": 0, "high": 1, "sign": "+"} for i in range(factor_count)]
    method = SequentialBifurcation(method="sequential_bifurcation", threshold=1)
    rehearsal = Rehearsal(Study(factors=factors), method)
    rehearsal.finish(lambda point, run: 12 * point[1] + 5 * point[6])
    data = collect(rehearsal.study, rehearsal.history, rehearsal.study.responses[0])
    assert_unknown(KINDS[1].fit(rehearsal.study, data).diagnostics, "cannot separate the factors")


def test_factors_that_vary_together_are_named():
    points = np.random.default_rng(0).random((40, 3))
    points[:, 2] = 0.8 * points[:, 0] + 0.2 * points[:, 2]
    fit = fit_polynomial(CUBE, points, points.sum(axis=1))
    assert_unknown(fit.diagnostics, "cannot separate the factors 'a', 'c':")


def test_shares_are_separated_enough_if_the_constraints_say_that_they_sum_to_one():
    points = np.random.default_rng(0).dirichlet([1, 1, 1], 40)
    constraint = {"coefficients": dict.fromkeys("abc", 1), "low": 0.99, "high": 1.01}
    terms, outputs = [["a"], ["b"]], points @ [1, 2, 4]
    free = fit_polynomial(CUBE, points, outputs, terms=terms)
    assert_unknown(free.diagnostics, "cannot separate")
    mixture = study_of("abc", 0, 1, constraints=[constraint])
    points *= np.random.default_rng(1).uniform(0.99, 1.01, (40, 1))
    assert fit_polynomial(mixture, points, points @ [1, 2, 4]).diagnostics.verdict == "adequate"


def test_the_region_follows_the_distributions():
    points = np.random.default_rng(0).random((40, 3)) * [1, 0.5, 1]
    outputs = points.sum(axis=1)
    assert_unknown(fit_polynomial(CUBE, points, outputs).diagnostics, "simulated values of 'b'")
    narrow = {"distribution": {"kind": "normal", "mean": 0.25, "std_dev": 0.08}}
    factors = [
        {"name": name, "low": 0, "high": 1} | (narrow if name == "b" else {}) for name in "abc"
    ]
    assert fit_polynomial(Study(factors=factors), points, outputs).diagnostics.verdict == "adequate"


def test_random_designs_of_ordinary_size_have_no_gaps():
    rng = np.random.default_rng(0)
    verdicts = [
        fit_polynomial(CUBE, points, points.sum(axis=1)).diagnostics.verdict
        for points in rng.random((30, 20, 3))
    ]
    # A factor's 20 values leave over a quarter of its range out with a chance of 2.4%.
    assert verdicts.count("adequate") >= 23

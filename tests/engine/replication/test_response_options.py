"""Bounds, failure values and the simulator's own standard error, in the engine."""

from math import hypot

import numpy as np
import pytest
from pydantic import TypeAdapter, ValidationError

from doeservice.engine.data import ResponseData, collect
from doeservice.engine.history import Run, Scenario
from doeservice.engine.registry import AnyMetamodel, AnyMethod
from doeservice.engine.rehearsal import Rehearsal
from doeservice.engine.replication.estimates import estimates
from doeservice.engine.study import Study
from doeservice.engine.study.responses import Response


def study_of(replication=None, **response):
    factors, responses = [{"name": "x", "low": -1, "high": 1}], [{"name": "y", **response}]
    fields = {"seed": 1, "factors": factors, "responses": responses, "replication": replication}
    return Study.model_validate(fields)


def rehearsal_of(study, **design):
    return Rehearsal(study, TypeAdapter(AnyMethod).validate_python(design))


def scenario_of(results, number=1, x=0.0, seed=None):
    runs = [Run(i + 1, "completed", {"y": y, "se": se}, seed) for i, (y, se) in enumerate(results)]
    return Scenario(number, str(number), np.array([x]), runs)


@pytest.mark.parametrize(
    ("listed", "output", "has_failed"),
    [
        (9.999e9, 9998999552.0, True),
        (1e12, 9.99999996e11, True),
        (3.4028234663852886e38, 3.40282e38, True),
        (1e300, 1e300, True),
        (999, 999.00001, False),
        (999, 1000, False),
        (1e10, 9.999e9, False),
        (1e-60, 0, False),
    ],
)
def test_failure_values_match_their_printed_forms_only(listed, output, has_failed):
    response = Response(name="y", failure_values=[listed])
    assert bool(response.failure_in({"y": output})) == has_failed


@pytest.mark.parametrize(
    "options",
    [
        {"probability": 0.9},
        {"denominator": "n"},
        {"above": 1},
        {"weight": "w"},
        {"controls": [{"output": "c", "mean": 0}]},
        {"output": "se"},
    ],
)
def test_a_standard_error_is_refused_where_it_has_no_meaning(options):
    with pytest.raises(ValidationError, match="std_error"):
        study_of(std_error="se", **options)


@pytest.mark.slow
def test_a_search_treats_a_failure_value_as_it_treats_an_error():
    def points(failure):
        study = study_of(failure_values=[1e10])
        rehearsal = rehearsal_of(study, method="expected_improvement", max_scenarios=12)
        rehearsal.finish(lambda x, _: failure if x[0] > 0.5 else (x[0] + 0.3) ** 2)
        assert any(scenario.has_failed for scenario in rehearsal.history)
        return [scenario.key for scenario in rehearsal.history]

    assert points(1e10) == points(None)


@pytest.mark.parametrize(
    ("results", "seed", "std_error", "warns"),
    [
        ([(1.0, 0.3), (1.2, 0.4)], None, hypot(0.3, 0.4) / 2, False),
        ([(1.0, 0.3), (1.0, 0.3)], 7, 0.3, False),
        ([(1.0, 0.01), (3.0, 0.01)], None, 1.0, True),
        ([(1.0, 0.0)], None, 0.0, False),
    ],
)
def test_standard_errors_combine_over_runs(results, seed, std_error, warns):
    study, scenario = study_of(std_error="se"), scenario_of(results, seed=seed)
    table = estimates(study, [scenario])
    assert table.by_response["y"][0].std_error == pytest.approx(std_error)
    assert bool(table.warnings) == warns
    data = ResponseData.from_plain(collect(study, [scenario], study.responses[0]).to_plain())
    assert data.has_known_variances
    assert data.variances == pytest.approx([std_error**2])


@pytest.mark.parametrize(("std_error", "runs"), [(0.05, {1}), (0.2, {16, 17})])
def test_the_stopping_rule_uses_the_standard_errors_and_ignores_bounds(std_error, runs):
    study = study_of({"count": 1, "absolute_precision": 0.1}, std_error="se", low=1)
    rehearsal = rehearsal_of(study, method="full_factorial")
    rehearsal.finish(lambda *_: {"y": 1.0, "se": std_error})
    assert {len(scenario.runs) for scenario in rehearsal.history} <= runs


@pytest.mark.parametrize("method", ["expected_improvement", "response_surface"])
def test_a_search_reports_the_standard_error_of_its_best_run(method):
    def simulate(x, run):
        noise = np.random.default_rng(run.seed).normal(0, 0.01)
        return {"y": (x[0] - 0.3) ** 2 + noise, "se": 0.01}

    best = rehearsal_of(study_of(std_error="se"), method=method, max_scenarios=12).finish(simulate)
    assert 0 < best.best.std_errors["y"] <= 0.01


def test_a_polynomial_weights_by_the_standard_errors():
    study = study_of(std_error="se")
    xs, errors = np.linspace(-1, 1, 7), np.array([0.1, 0.2, 0.1, 0.3, 0.1, 0.2, 50])
    ys = 1 + 2 * xs + 0.5 * errors * (-1) ** np.arange(7)
    scenarios = [scenario_of([(ys[i], errors[i])], i + 1, xs[i]) for i in range(7)]
    options = TypeAdapter(AnyMetamodel).validate_python({"kind": "polynomial", "terms": "linear"})
    report = options.fit(study, collect(study, scenarios, study.responses[0])).report

    expected, covariance = np.polyfit(xs, ys, 1, w=1 / errors, cov="unscaled")
    assert [row.estimate for row in report.coefficients] == pytest.approx(expected[::-1])
    std_errors = np.sqrt(np.diag(covariance))[::-1]
    assert [row.std_error for row in report.coefficients] == pytest.approx(std_errors)


@pytest.mark.parametrize("method", ["sequential_bifurcation", "screening"])
def test_screening_without_replication_warns_that_it_ignores_the_standard_error(method):
    findings = rehearsal_of(study_of(std_error="se"), method=method).findings()
    assert any("does not use the `std_error`" in warning for warning in findings.warnings)

"""Fractional designs, categorical factors, and values at which every run fails."""

from itertools import product

import numpy as np
import pytest
import statsmodels.api as sm
from pydantic import TypeAdapter

from doeservice.engine.core.errors import InputError
from doeservice.engine.core.limits import Limits
from doeservice.engine.data import collect
from doeservice.engine.registry import AnyMetamodel, AnyMethod
from doeservice.engine.rehearsal import Rehearsal
from doeservice.engine.study import Study
from tests.engine.regression_cases import fit_polynomial, study_of

SEVEN = study_of("abcdefg")
FRACTION = {"method": "fractional_factorial", "resolution": 4}


def rehearse(study, design, simulate):
    rehearsal = Rehearsal(study, TypeAdapter(AnyMethod).validate_python(design))
    rehearsal.finish(lambda point, run: simulate(point))
    return rehearsal


def fit(rehearsal, **request):
    study, options = rehearsal.study, TypeAdapter(AnyMetamodel).validate_python(request)
    data = collect(study, rehearsal.history, study.responses[0])
    options.check(study, data, Limits())
    return options.fit(study, data)


def with_interaction(x):
    return 10 + x[0] + 3 * x[2] + 2 * x[5] + 4 * x[2] * x[5]


@pytest.mark.parametrize("is_suggested", [False, True])
@pytest.mark.parametrize("noise", [0, 0.05])
def test_the_default_analysis_of_a_fraction_has_a_term_for_each_chain(is_suggested, noise):
    rng = np.random.default_rng(0)
    rehearsal = rehearse(SEVEN, FRACTION, lambda x: with_interaction(x) + rng.normal(0, noise))
    findings = rehearsal.findings()
    suggested = rehearsal.method.suggested_fit(findings)
    found = fit(rehearsal, **(suggested if is_suggested else {"kind": "auto"}))

    assert (len(rehearsal.history), len(found.report.coefficients)) == (16, 15)
    large = {"".join(each.term): each.estimate for each in found.report.coefficients}
    large = {term: estimate for term, estimate in large.items() if abs(estimate) > 0.1}
    assert large == pytest.approx({"": 10, "a": 1, "c": 3, "f": 2, "cf": 4}, abs=0.1)
    chains = [sorted([each.term, *each.aliased_with]) for each in found.report.aliases]
    assert sorted(chains) == sorted(map(sorted, findings.properties.aliases))
    assert found.diagnostics.verdict == "unknown"
    assert "cannot separate the interaction 'c' × 'f' from" in " ".join(found.diagnostics.reasons)


def test_advice_names_only_a_model_that_can_be_fitted():
    fraction = rehearse(SEVEN, FRACTION, with_interaction)
    reasons = " ".join(fit(fraction, kind="polynomial").diagnostics.reasons)
    assert "`auto`" in reasons
    assert "`interactions`" not in reasons
    with pytest.raises(InputError, match="With `merge_aliases`"):
        fit(fraction, kind="polynomial", terms="interactions")

    full = rehearse(study_of("abc"), {"method": "full_factorial"}, lambda x: x[0] + x[1] * x[2])
    assert "Try `interactions`" in " ".join(fit(full, kind="polynomial").diagnostics.reasons)
    assert not fit(full, kind="polynomial", terms="interactions").report.aliases


def test_a_fraction_that_has_lost_a_scenario_falls_back_on_main_effects():
    rehearsal = rehearse(study_of("abcd"), FRACTION, lambda x: None if x.sum() == 4 else x[0])
    suggested = rehearsal.method.suggested_fit(rehearsal.findings())
    for request in (suggested, {"kind": "auto"}):
        assert len(fit(rehearsal, **request).report.coefficients) == 5


@pytest.mark.parametrize("factors", ["ab", "abcd"])
def test_a_value_that_always_fails_is_named(factors):
    design = {"method": "full_factorial"}
    rehearsal = rehearse(study_of(factors), design, lambda x: x.sum() if x[1] > 0 else None)
    with pytest.raises(InputError, match="always fails with 'b' at -1") as refusal:
        fit(rehearsal, kind="polynomial")
    assert "aliased" not in str(refusal.value)
    if len(factors) > 2:
        assert "always fails with 'b'" in fit(rehearsal, kind="auto").diagnostics.warnings[0]


def test_scattered_failures_blame_no_value():
    design = {"method": "latin_hypercube", "scenarios": 12, "criterion": "random"}
    rehearsal = rehearse(study_of("ab"), design, lambda x: x.sum() if x[1] < 0.5 else None)
    assert "always" not in " ".join(fit(rehearsal, kind="polynomial").diagnostics.warnings)


def test_every_level_has_its_difference_from_the_mean_of_the_levels():
    factors = [{"name": "rule", "levels": list("pqr")}, {"name": "x", "low": -1, "high": 1}]
    points = np.array(list(product(range(3), np.linspace(-1, 1, 5)))[1:], dtype=float)
    outputs = points[:, 0] ** 2 * (1 + points[:, 1]) + np.random.default_rng(0).normal(0, 0.1, 14)
    report = fit_polynomial(Study(factors=factors), points, outputs, terms="interactions").report

    # A line of its own for each level is the same model.
    is_level = np.eye(3)[points[:, 0].astype(int)]
    lines = sm.OLS(outputs, np.hstack([is_level, is_level * points[:, [1]]])).fit()
    expected = lines.t_test(np.kron(np.eye(2), np.eye(3) - 1 / 3))
    rows = report.level_coefficients
    assert [(len(each.term), each.levels["rule"]) for each in rows] == list(product([1, 2], "pqr"))
    assert [each.estimate for each in rows] == pytest.approx(expected.effect)
    assert [each.std_error for each in rows] == pytest.approx(expected.sd)
    assert "mean of all levels" in report.level_coding

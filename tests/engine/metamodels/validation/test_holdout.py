import numpy as np
import pytest

from doeservice.engine.data import collect
from doeservice.engine.history import Run, Scenario
from doeservice.engine.metamodels.polynomial.options import PolynomialOptions
from doeservice.engine.metamodels.validation.holdout import validate_on_holdout
from doeservice.engine.study import Study

STUDY = Study.model_validate({"factors": [{"name": "x", "low": 0, "high": 1}]})
LINE = PolynomialOptions(kind="polynomial")


def data(xs, simulate, replications):
    scenarios = [
        Scenario(
            number,
            str(x),
            np.array([x]),
            [Run(r + 1, "completed", {"y": simulate(x)}) for r in range(replications)],
        )
        for number, x in enumerate(xs, start=1)
    ]
    return collect(STUDY, scenarios, STUDY.responses[0])


def check_line(simulate, replications, new_replications, tolerance=0.2):
    fitted = data(np.linspace(0, 1, 5), simulate, replications)
    new = data([0.1, 0.4, 0.6, 0.9], simulate, new_replications)
    predictor = LINE.restore(STUDY, LINE.fit(STUDY, fitted).parameters)
    return validate_on_holdout(STUDY, predictor, fitted, new, tolerance=tolerance, alpha=0.1)


def test_a_deterministic_simulator_is_judged_by_relative_errors_and_the_tolerance():
    xs, new_xs = np.linspace(0, 1, 5), np.array([0.1, 0.4, 0.6, 0.9])
    predicted = np.polyval(np.polyfit(xs, np.exp(xs), 1), new_xs)
    found = check_line(np.exp, 1, 1)
    assert [each.relative_error for each in found.points] == pytest.approx(
        predicted / np.exp(new_xs) - 1
    )
    assert found.rmse == pytest.approx(np.sqrt(np.mean((predicted - np.exp(new_xs)) ** 2)))
    assert {each.t for each in found.points} == {None}
    assert found.verdict == "adequate"
    assert check_line(np.exp, 1, 1, tolerance=0.05).verdict == "inadequate"


@pytest.mark.parametrize("new_replications", [1, 5])
@pytest.mark.slow
def test_noise_alone_is_rarely_significant_and_real_curvature_is(new_replications):
    rng, studies = np.random.default_rng(0), 100

    def rate(curvature):
        def simulate(x):
            return x + curvature * (x - 0.5) ** 2 + rng.normal(0, 0.1)

        found = [check_line(simulate, 5, new_replications) for _ in range(studies)]
        return np.mean([any(point.significant for point in each.points) for each in found])

    assert rate(0) <= 0.1 + 3 * np.sqrt(0.1 * 0.9 / studies)
    assert rate(8) > 0.9

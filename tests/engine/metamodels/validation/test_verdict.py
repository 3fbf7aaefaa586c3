import numpy as np
import pytest
from scipy import stats

from doeservice.engine.metamodels.validation.cross_validation import diagnose
ALPHA = 0.025
from tests.engine.regression_cases import data_of, fit_polynomial, study_of

TRAFFIC = np.linspace(0.1, 0.9, 19)
WAIT = TRAFFIC / (1 - TRAFFIC)
QUEUE = study_of("x", 0.1, 0.9)


def diagnose_smoother(data, length=1.0):
    """Diagnostics of simple Kriging with a Matérn kernel, which stands for any non-polynomial."""
    distances = np.sqrt(5) * np.abs(data.points - data.points.T) / length
    covariance = 100 * (1 + distances + distances**2 / 3) * np.exp(-distances)
    noise = np.nan_to_num(data.variances.mean())
    precision = np.linalg.inv(covariance + noise * np.eye(len(data)))
    weights = precision @ data.estimates
    return diagnose(
        data,
        fitted=data.estimates - noise * weights,
        predicted=data.estimates - weights / np.diag(precision),
        std_errors=np.diag(precision) ** -0.5,
        degrees_of_freedom=np.inf,
        advice="Add scenarios.",
    )


def diagnose_errors(errors):
    """Diagnostics of a model that passes through its data, and has these errors without them."""
    return diagnose(
        data_of(QUEUE, TRAFFIC, WAIT),
        fitted=WAIT,
        predicted=WAIT - errors,
        std_errors=np.ones(19),
        degrees_of_freedom=18,
        advice="Add scenarios.",
    )


def is_rare(verdicts, rate):
    return verdicts.count("inadequate") <= stats.binom.isf(0.001, len(verdicts), rate)


def test_kriging_is_adequate_for_the_queue_and_a_line_is_not():
    assert diagnose_smoother(data_of(QUEUE, TRAFFIC, WAIT)).verdict == "adequate"
    line = fit_polynomial(QUEUE, TRAFFIC, WAIT).diagnostics
    assert line.verdict == "inadequate"
    assert "quadratic" in line.reasons[-1]


def test_a_line_is_inadequate_for_the_queue_on_any_latin_hypercube():
    rng = np.random.default_rng(0)
    for count in range(8, 40, 2):
        traffic = 0.1 + 0.8 * (np.arange(count) + rng.random(count)) / count
        fit = fit_polynomial(QUEUE, traffic, traffic / (1 - traffic))
        assert fit.diagnostics.verdict == "inadequate"


@pytest.mark.parametrize(
    ("scenario", "error", "verdict"),
    [(18, 3.0, "adequate"), (9, 3.0, "inadequate"), (18, 6.0, "inadequate")],
)
def test_only_a_moderate_miss_at_an_end_is_excused(scenario, error, verdict):
    diagnostics = diagnose_errors(error * np.eye(19)[scenario])
    assert diagnostics.verdict == verdict
    assert ("Add scenarios." in diagnostics.reasons) == (verdict == "inadequate")
    assert diagnostics.cross_validation.rmse == pytest.approx(error / np.sqrt(19))
    assert diagnostics.cross_validation.q_squared == pytest.approx(1 - error**2 / 19 / WAIT.var())


def test_a_scenario_that_cannot_be_predicted_is_skipped():
    diagnostics = diagnose_errors(np.array([np.nan] + [0.1] * 18))
    assert diagnostics.verdict == "adequate"
    assert diagnostics.cross_validation.points[0].predicted is None
    assert diagnostics.cross_validation.rmse == pytest.approx(0.1)
    assert diagnostics.warnings[0].endswith("cannot predict: 1.")


@pytest.mark.parametrize(
    ("outputs", "degree", "reason"),
    [([1, 2, 3], 1, "too few"), ([1, 4, 2, 8, 5], 4, "saturated"), ([2] * 8, 1, "the same")],
)
def test_unknown_comes_with_its_reason(outputs, degree, reason):
    terms = [["x"] * power for power in range(1, degree + 1)]
    diagnostics = fit_polynomial(QUEUE, TRAFFIC[: len(outputs)], outputs, terms=terms).diagnostics
    assert diagnostics.verdict == "unknown"
    assert reason in diagnostics.reasons[0]


def noisy_verdicts(truth, noise, replications, studies, study=QUEUE, smoother=False, shared=0):
    """`shared` is the size of the noise that common seeds add to every scenario alike."""
    rng = np.random.default_rng(0)
    points, verdicts = np.repeat(TRAFFIC, replications), []
    seeds = [*range(1, replications + 1)] * 19 if shared else None
    for _ in range(studies):
        by_replication = rng.normal(truth, noise, (replications, 19))
        outputs = (by_replication + rng.normal(0, shared, (replications, 1))).T.ravel()
        if smoother:
            verdicts.append(diagnose_smoother(data_of(study, points, outputs, seeds)).verdict)
        else:
            verdicts.append(fit_polynomial(study, points, outputs, seeds).diagnostics.verdict)
    return verdicts


@pytest.mark.parametrize(
    ("noise", "options", "rate"),
    [
        (2, {}, ALPHA),
        (2, {"smoother": True}, ALPHA),
        (2, {"shared": 5}, ALPHA),
        (WAIT / 2, {}, 0.05),
    ],
)
def test_a_right_model_with_noise_is_rarely_inadequate(noise, options, rate):
    verdicts = noisy_verdicts(10 * TRAFFIC, noise, 4, 50, **options)
    assert is_rare(verdicts, rate)
    assert verdicts.count("adequate") > 40


@pytest.mark.parametrize("replication", [None, {"count": 1}])
def test_noise_without_replications_is_rarely_taken_for_misfit(replication):
    study = study_of("x", 0.1, 0.9, replication=replication)
    assert is_rare(noisy_verdicts(10 * TRAFFIC, 1, 1, 40, study), 0.05)


def test_a_wrong_model_is_found_out_through_the_noise():
    assert set(noisy_verdicts(WAIT, 0.5, 4, 10)) == {"inadequate"}
    assert set(noisy_verdicts(WAIT, 0.1, 1, 10)) == {"inadequate"}
    assert set(noisy_verdicts(WAIT, 0.2, 4, 10, shared=5)) == {"inadequate"}


def test_wide_error_bars_do_not_excuse_a_useless_model():
    outputs = np.repeat(WAIT, 4) + np.random.default_rng(0).normal(0, 0.1, 76)
    diagnostics = diagnose_smoother(data_of(QUEUE, np.repeat(TRAFFIC, 4), outputs), length=0.001)
    assert max(abs(point.standardized_error) for point in diagnostics.cross_validation.points) < 1
    assert diagnostics.verdict == "inadequate"


def test_a_fit_that_drowns_in_noise_is_not_called_adequate():
    assert noisy_verdicts(np.zeros(19), 1, 4, 15).count("unknown") > 11

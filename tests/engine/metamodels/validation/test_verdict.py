import numpy as np
import pytest
from scipy import stats

from benchmarks.audit.problems import PROBLEMS
from doeservice.engine.metamodels.auto import AutoOptions
from doeservice.engine.metamodels.kriging.options import KrigingOptions
from doeservice.engine.metamodels.polynomial.options import PolynomialOptions
from doeservice.engine.metamodels.validation.cross_validation import diagnose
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
    [(18, 1.0, "adequate"), (9, 3.0, "inadequate"), (18, 3.0, "inadequate")],
)
def test_a_miss_at_an_end_counts_like_any_other(scenario, error, verdict):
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
    [(1, {}, 0.025), (1, {"smoother": True}, 0.025), (WAIT / 4, {}, 0.05)],
)
def test_an_accurate_model_of_a_noisy_response_is_adequate(noise, options, rate):
    verdicts = noisy_verdicts(10 * TRAFFIC, noise, 4, 50, **options)
    assert is_rare(verdicts, rate)
    assert verdicts.count("adequate") > 40


@pytest.mark.slow
@pytest.mark.parametrize(
    ("noise", "options", "rate"),
    [
        (2, {}, 0.025),
        (2, {"smoother": True}, 0.025),
        (2, {"shared": 5}, 0.025),
        (WAIT / 2, {}, 0.05),
    ],
)
def test_a_right_model_with_much_noise_is_rarely_inadequate(noise, options, rate):
    assert is_rare(noisy_verdicts(10 * TRAFFIC, noise, 4, 50, **options), rate)


def test_noise_that_common_seeds_add_to_all_scenarios_counts_as_error():
    # The line's level is off by 5 / √4, which is more than its standard deviation of 2.3.
    assert noisy_verdicts(10 * TRAFFIC, 0.2, 4, 20, shared=5).count("adequate") <= 2


@pytest.mark.parametrize("replication", [None, {"count": 1}])
def test_noise_without_replications_is_rarely_taken_for_misfit(replication):
    study = study_of("x", 0.1, 0.9, replication=replication)
    assert is_rare(noisy_verdicts(10 * TRAFFIC, 1, 1, 40, study), 0.05)


@pytest.mark.slow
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


def fit_problem(options, name, count, seed, replications=1):
    """The fit of an audit problem on random points, and its predictions' true errors."""
    problem, rng = PROBLEMS[name], np.random.default_rng(seed)
    replication = {"count": replications} if problem.is_noisy else None
    study = study_of([each["name"] for each in problem.factors], 0, 1, replication=replication)
    design = stats.qmc.LatinHypercube(problem.factor_count, seed=rng).random(count)
    points, tests = np.repeat(design, replications, 0), rng.random((2000, problem.factor_count))
    fit = options.fit(study, data_of(study, points, problem.runs(points, rng)))
    predicted, truth = (
        options.restore(study, fit.parameters).predict(tests, 0.95),
        problem.mean(tests),
    )
    error = np.sqrt(np.mean((predicted.mean - truth) ** 2)) / truth.std()
    return fit, error, np.mean((predicted.ci_low <= truth) & (truth <= predicted.ci_high))


@pytest.mark.parametrize("options", [AutoOptions(kind="auto"), KrigingOptions(kind="kriging")])
def test_noise_never_excuses_a_model_that_predicts_little(options):
    for seed in range(5):
        fit, error, _ = fit_problem(options, "drowned", 20, seed, replications=5)
        assert error > 0.7
        assert fit.diagnostics.verdict != "adequate"
        assert fit.diagnostics.validation_plan.replications > 5


def test_the_verdict_on_a_steep_response_follows_its_true_error():
    fit, error, _ = fit_problem(KrigingOptions(kind="kriging"), "exponential", 60, seed=0)
    assert (fit.diagnostics.verdict, error < 0.1) == ("adequate", True)
    # Without the transform the error is about 0.3, most of it in a corner that has no scenario.
    options = KrigingOptions(kind="kriging", response_transform="none")
    fits = [fit_problem(options, "exponential", 60, seed)[0] for seed in range(8)]
    assert [each.diagnostics.verdict for each in fits].count("adequate") <= 4


def test_a_transformed_model_is_judged_on_the_original_scale():
    # On the log scale a line misses by about a tenth of the standard deviation, but at the top
    # that is a factor of e.
    outputs = np.exp(20 * TRAFFIC + 0.6 * np.cos(25 * TRAFFIC))
    diagnostics = fit_polynomial(QUEUE, TRAFFIC, outputs, response_transform="log").diagnostics
    assert diagnostics.cross_validation.q_squared > 0.98
    assert diagnostics.verdict != "adequate"


def test_a_significant_misfit_within_the_tolerance_is_named_but_accepted():
    points = np.repeat(TRAFFIC, 4)
    outputs = 10 * points + 4 * points**2 + np.random.default_rng(0).normal(0, 0.01, 76)
    diagnostics = fit_polynomial(QUEUE, points, outputs).diagnostics
    assert diagnostics.verdict == "adequate"
    assert "lack-of-fit test" in diagnostics.reasons[-1]
    assert (
        fit_polynomial(QUEUE, points, outputs, tolerance=0.03).diagnostics.verdict == "inadequate"
    )


def test_the_estimated_error_and_the_intervals_of_a_polynomial_count_its_misfit():
    options = PolynomialOptions(kind="polynomial", terms="quadratic", misfit_in_intervals=True)
    fit, error, coverage = fit_problem(options, "smooth", 300, seed=0)
    assert fit.diagnostics.region_error.estimate == pytest.approx(error, rel=0.2)
    assert coverage > 0.9
    classic = options.model_copy(update={"misfit_in_intervals": False})
    assert fit_problem(classic, "smooth", 300, seed=0)[2] < 0.5

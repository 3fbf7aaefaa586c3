import numpy as np
import pytest
from scipy import stats
from statsmodels.regression.linear_model import OLS

from doeservice.engine.replication.trace_driven import TracePairs, validate_trace

STUDIES = 400


def pairs(rng, shift=0.0, spread=1.0, count=25):
    """Real and simulated outputs with a correlation of 0.8."""
    shared, own = rng.normal(size=(2, count))
    return 10 + shared, 10 + shift + spread * (0.8 * shared + 0.6 * own)


def validate(real, simulated, **options):
    return validate_trace(TracePairs(real=list(real), simulated=list(simulated), **options))


@pytest.mark.parametrize("unit", [1e-200, 1, 1e300])
def test_both_tests_agree_with_statsmodels_and_scipy_in_any_unit(unit):
    real, simulated = pairs(np.random.default_rng(0), shift=0.2, spread=1.2)
    line = OLS(simulated - real, np.column_stack([np.ones(25), simulated + real])).fit()
    found = validate(real * unit, simulated * unit)
    joint, paired = found.joint_test, found.paired_test
    assert [joint.intercept / unit, joint.slope] == pytest.approx(line.params)
    expected = line.f_test(np.eye(2))
    assert [joint.statistic, joint.p_value] == pytest.approx([expected.fvalue, expected.pvalue])
    expected = stats.ttest_rel(simulated, real)
    assert [paired.statistic, paired.p_value] == pytest.approx([*expected])
    assert paired.ci_high / unit == pytest.approx(expected.confidence_interval().high)


def rejection_rates(**difference):
    rng = np.random.default_rng(1)
    found = [validate(*pairs(rng, **difference)) for _ in range(STUDIES)]
    joint = np.mean([each.verdict == "rejected" for each in found])
    return joint, np.mean([each.paired_test.p_value < 0.05 for each in found])


def test_a_valid_simulator_is_rejected_one_time_in_twenty():
    sampling_error = np.sqrt(0.05 * 0.95 / STUDIES)
    assert rejection_rates() == pytest.approx((0.05, 0.05), abs=3 * sampling_error)


@pytest.mark.slow
def test_the_joint_test_finds_a_wrong_mean_and_also_the_variance_that_the_t_test_misses():
    assert min(rejection_rates(shift=0.5)) > 0.85
    joint, paired = rejection_rates(spread=1.7)
    assert joint > 0.85
    assert paired < 0.1


@pytest.mark.parametrize(
    ("real", "simulated", "verdict"),
    [
        ([1, 2, 4], [1, 2, 4], "not_rejected"),
        ([0, 0, 0], [0, 0, 0], "not_rejected"),
        ([1, 2, 4], [2, 3, 5], "rejected"),
        ([1, 2, 4], [4, 3, 1], "not_rejected"),
    ],
)
def test_data_without_variation_get_a_verdict_and_a_reason_for_each_null(real, simulated, verdict):
    found = validate(real, simulated)
    assert (found.verdict, len(found.warnings)) == (verdict, 1)


def test_skewed_outputs_get_a_warning_that_the_logarithm_removes():
    real, simulated = np.exp(1.5 * np.array(pairs(np.random.default_rng(2), count=300)))
    assert "not normal" in validate(real, simulated).warnings[0]
    assert validate(real, simulated, transform="log").warnings == []

"""The testbed's stored truth agrees with closed forms and with today's simulators."""

import itertools
import random
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

from benchmarks.testbed import (
    HYDROGRAPH_MINUTES,
    Problem,
    hydrograph,
    metamodel_problems,
    screening_problems,
    stored,
    true_means,
    truth,
)
from benchmarks.testbed.brute_force import measure_effects, measure_means
from benchmarks.testbed.problem import factors

PROBLEMS = {problem.name: problem for problem in screening_problems() + metamodel_problems()}
SYNTHETIC = [problem.name for problem in screening_problems() if not problem.simulator]
REAL = [problem.name for problem in screening_problems() if problem.simulator]


def corner_effects(mean, count):
    """The exact effects of a closed-form mean, from all its corners."""
    corners = np.array(list(itertools.product([0, 1], repeat=count)))
    means = np.array([mean(*corner) for corner in corners])
    return [means[column == 1].mean() - means[column == 0].mean() for column in corners.T]


def exponential_effects(intercept, slopes):
    others = np.prod((1 + np.exp(slopes)) / 2) / ((1 + np.exp(slopes)) / 2)
    return np.exp(intercept) * np.expm1(slopes) * others


def steady_state_wait(traffic):
    return traffic / (1 - traffic)


EXACT_EFFECTS = {
    "minimum": [9 / 8] * 4,
    "maximum": [3.5, -3.5, 1.5],
    "product": [9 * 5.5**3] * 4,
    "peaks": [6, -4, 0, 0],
    "interactions": [5, 0, 0, -3],
    "graded": [10 * (-0.8) ** (77 * i % 200) for i in range(200)],
    "dense": [3, -3] * 20,
    "queue": corner_effects(lambda *x: steady_state_wait(0.5 + 0.09 * sum(x)), 5),
    "counts": exponential_effects(0, [1.2, -1, 0.8, 0.2]),
    "proportion": corner_effects(
        lambda a, b, c, d: expit(2.5 * a - 2 * b + 1.5 * c + 0.4 * d - 2), 4
    ),
    "heavy_tails": [6, -5, 4, -3, 0.5],
    "unequal_noise": [5, -4, 3, 0.5, 0],
    "bottleneck": corner_effects(
        lambda a, b, c, d, e: min(2 + 6 * a + 2 * b, 9 - 6 * c, 3 + 7 * d * e), 5
    ),
    "ratio": corner_effects(
        lambda a, b, c, d, e: (1 + 3 * a) * (1 + 2 * b) / (0.5 + 2 * c + d + 0.2 * e), 5
    ),
    "peak_and_interaction": [4, 0, 0, 0, 0, -5],
    "rare_counts": exponential_effects(-2, [2, 1.5, -1.5]),
    "skewed_graded": [12 * (-1) ** i / (i + 1) for i in range(20)],
    "queue_ratio": corner_effects(
        lambda a, b, c, d: steady_state_wait((5 + 2 * a + b) / (9 + 3 * c + 0.5 * d)), 4
    ),
}


def installed(name):
    problem = PROBLEMS[name]
    if not problem.is_installed:
        pytest.skip(f"{problem.simulator} is not installed")
    return problem


@pytest.mark.parametrize("name", SYNTHETIC)
def test_stored_synthetic_effects_agree_with_closed_forms(name):
    problem = PROBLEMS[name]
    measured = truth(problem)["y"]
    active = [each for each in problem.factor_names if each not in problem.inert]
    exact = dict.fromkeys(problem.inert, 0) | dict(zip(active, EXACT_EFFECTS[name], strict=True))
    for factor, effect in exact.items():
        tolerance = 4 * measured.std_errors[factor] + 1e-3 * abs(effect) + 1e-9
        assert measured.effects[factor] == pytest.approx(effect, abs=tolerance), factor
    assert measured.critical == pytest.approx(max(map(abs, exact.values())) / 3, rel=0.1)


@pytest.mark.parametrize("name", SYNTHETIC + REAL)
@pytest.mark.slow
def test_a_problem_reproduces_its_stored_point_after_another_run(name):
    problem = installed(name)
    state = random.getstate()
    assert problem.simulate(problem.high, 1) is not None
    expected = stored.read(stored.EFFECTS_FILE)[name]["middle_with_seed_0"]
    assert problem.simulate(problem.middle, 0) == pytest.approx(expected, rel=1e-3)
    by_seed = {tuple(problem.simulate(problem.middle, seed).values()) for seed in range(5)}
    assert (len(by_seed) > 1) == problem.is_noisy
    assert random.getstate() == state


@pytest.mark.slow
@pytest.mark.parametrize("name", REAL)
def test_a_reduced_problem_reproduces_its_test_set(name):
    problem = installed(f"{name}_reduced")
    test_set = true_means(problem)
    assert 3 <= len(problem.factors) <= 6
    assert np.all((problem.low <= test_set.points) & (test_set.points <= problem.high))
    runs = [problem.simulate(point, seed) for seed, point in enumerate(test_set.points[:8])]
    for response in problem.responses:
        errors = [run[response] for run in runs] - test_set.means[response][:8]
        noise = np.linalg.norm(test_set.std_errors[response][:8]) * test_set.replications**0.5
        assert np.linalg.norm(errors) < 3 * noise + 1e-3 * test_set.means[response].std()


@pytest.mark.parametrize("name", ["catchment", "detention_pond_reduced"])
def test_the_hydrograph_has_the_reported_peak_and_volume(name):
    problem = installed(name)
    flows = hydrograph(problem, problem.high)
    outputs = problem.simulate(problem.high, 0)
    assert flows.max() == outputs["peak_flow"]
    assert np.trapezoid(flows, 60 * HYDROGRAPH_MINUTES) == pytest.approx(outputs["volume"], 0.01)


def test_brute_force_recovers_known_effects_means_and_noise():
    def model(values, seed):
        noise = np.random.default_rng(seed).normal(scale=0.2)
        return {"y": 6 * values["a"] * values["b"] * values["c"] - values["c"] + noise}

    problem = Problem("cubic", factors(a=(0, 1), b=(0, 1), c=(0, 1)), ["y"], model, is_noisy=True)
    rng = np.random.default_rng(0)
    measured = measure_effects(problem, 400, rng)["responses"]["y"]
    # The three-factor interaction leaves a residual of ±1.5 in each pair's difference.
    assert list(measured["std_errors"].values()) == pytest.approx([1.5 / 20] * 3, rel=0.1)
    assert list(measured["effects"].values()) == pytest.approx([1.5, 1.5, 0.5], abs=0.3)
    assert measured["noise_std_dev"] == pytest.approx(0.2, rel=0.25)

    record = measure_means(problem.reduced(["c", "a"]), 10, rng)
    c, a = np.transpose(record["points"])
    errors = record["means"]["y"] - (3 * a * c - c)
    assert np.linalg.norm(errors) == pytest.approx(np.linalg.norm(record["std_errors"]["y"]), 0.2)


def test_a_third_of_each_kind_is_held_out():
    for names in (SYNTHETIC, REAL):
        assert 3 * sum(PROBLEMS[name].held_out for name in names) >= len(names)
    for select in (screening_problems, metamodel_problems):
        assert {problem.held_out for problem in select(held_out=False)} == {False}
        assert len(select(held_out=False)) + len(select(held_out=True)) == len(select())


def test_a_run_without_a_finite_output_fails():
    problem = replace(PROBLEMS["minimum"], model=lambda values, seed: {"y": float("nan")})
    assert problem.simulate(problem.middle, 0) is None


def test_mistakes_are_named():
    problem = PROBLEMS["op_amp"]
    with pytest.raises(ValueError, match="has 23 factors"):
        problem.simulate(np.zeros(3), 0)
    with pytest.raises(ValueError, match="Name factors of op_amp"):
        problem.reduced(["colour"])
    with pytest.raises(LookupError, match="no test set in these factors"):
        true_means(problem.reduced(["supply"]))
    with pytest.raises(ValueError, match="no hydrograph"):
        hydrograph(problem, problem.middle)

"""Measures the truth about a problem by running it many times."""

import numpy as np

from benchmarks.testbed.problem import Problem
from benchmarks.testbed.stored import Truth

TEST_POINTS = 200
MIN_REPLICATIONS = 8
TARGET_STD_ERROR = 0.05  # as a share of the standard deviation of the true means
MIN_REDUCED_FACTORS, MAX_REDUCED_FACTORS = 3, 6


def _rounded(values, digits):
    """Plain numbers or lists, to so many significant digits."""
    if np.ndim(values):
        return [_rounded(value, digits) for value in values]
    return float(f"{values:.{digits}g}")


def _seeds(count, rng):
    return rng.integers(2**63, size=count)


def _outputs(problem, points, seeds):
    """Runs each point (n, k) with its seed, and gives the outputs (n, responses)."""
    rows = []
    for point, seed in zip(points, seeds, strict=True):
        outputs = problem.simulate(point, seed)
        if outputs is None:
            raise RuntimeError(
                f"{problem.name} failed with seed {seed} at {problem.values(point)}, so its mean "
                "is undefined there. Narrow the ranges of its factors."
            )
        rows.append(list(outputs.values()))
    return np.array(rows)


def _least_squares(design, outputs):
    """Coefficients (k, responses), and their HC3 standard errors (MacKinnon and White, 1985)."""
    weights = np.linalg.pinv(design)
    coefficients = weights @ outputs
    leverages = np.einsum("ij,ji->i", design, weights)
    residuals = (outputs - design @ coefficients) / (1 - leverages[:, None])
    return coefficients, np.sqrt(weights**2 @ residuals**2)


def measure_effects(problem: Problem, pairs: int, rng: np.random.Generator) -> dict:
    """The record of average main effects, from random corners and their mirror images.

    The difference within such a fold-over pair is free of two-factor interactions. Its regression
    on the signs estimates the effects, with higher interactions and noise as the residual.
    """
    signs = rng.choice([-1.0, 1.0], size=(pairs, len(problem.factors)))
    corners = np.where(signs > 0, problem.high, problem.low)
    seeds = _seeds(pairs, rng)
    outputs = _outputs(problem, corners, seeds)
    mirrored = _outputs(problem, np.where(signs > 0, problem.low, problem.high), seeds)

    is_active = [name not in problem.inert for name in problem.factor_names]
    active = [name for name in problem.factor_names if name not in problem.inert]
    effects, std_errors = _least_squares(signs[:, is_active], outputs - mirrored)
    std_devs = np.vstack([outputs, mirrored]).std(axis=0, ddof=1)

    noise = np.zeros(len(problem.responses))
    if problem.is_noisy:
        count = pairs // 4
        repeated = _outputs(problem, corners[:count], _seeds(count, rng))
        noise = np.sqrt(np.mean((repeated - outputs[:count]) ** 2, axis=0) / 2)

    return {
        "pairs": pairs,
        "middle_with_seed_0": problem.simulate(problem.middle, 0),
        "responses": {
            response: {
                "critical": _rounded(np.abs(effects[:, column]).max() / 3, 2),
                "std_dev": _rounded(std_devs[column], 4),
                "noise_std_dev": _rounded(noise[column], 3),
                "effects": dict(zip(active, _rounded(effects[:, column], 4), strict=True)),
                "std_errors": dict(zip(active, _rounded(std_errors[:, column], 2), strict=True)),
            }
            for column, response in enumerate(problem.responses)
        },
    }


def most_important(truths: dict[str, Truth]) -> list[str]:
    """The factors of a reduced problem, ranked by effect over `critical` in any response."""
    ratios = {}
    for truth in truths.values():
        for name, effect in truth.effects.items():
            ratios[name] = max(ratios.get(name, 0), abs(effect) / truth.critical)
    important = sum(ratio >= 1 for ratio in ratios.values())
    count = np.clip(important, MIN_REDUCED_FACTORS, MAX_REDUCED_FACTORS)
    return sorted(ratios, key=lambda name: -ratios[name])[:count]


def _uniform_points(problem, rng):
    """Rounded before they are run, so that the stored points are exact."""
    columns = [
        rng.integers(each["low"], each["high"], TEST_POINTS, endpoint=True)
        if each.get("type") == "integer"
        else rng.uniform(each["low"], each["high"], TEST_POINTS)
        for each in problem.factors
    ]
    return _rounded(np.column_stack(columns), 4)


def _std_errors(replications):
    return np.std(replications, axis=0, ddof=1) / np.sqrt(len(replications))


def _is_precise(replications):
    if len(replications) < MIN_REPLICATIONS:
        return False
    typical = np.sqrt(np.mean(_std_errors(replications) ** 2, axis=0))
    return np.all(typical < TARGET_STD_ERROR * np.mean(replications, axis=0).std(axis=0))


def measure_means(problem: Problem, max_replications: int, rng: np.random.Generator) -> dict:
    """The record of a test set. Every run has its own seed, so the errors are independent."""
    points = _uniform_points(problem, rng)
    replications = [_outputs(problem, points, _seeds(TEST_POINTS, rng))]
    std_errors = {}
    if problem.is_noisy:
        while len(replications) < max_replications and not _is_precise(replications):
            replications.append(_outputs(problem, points, _seeds(TEST_POINTS, rng)))
        errors = _rounded(_std_errors(replications).T, 2)
        std_errors = dict(zip(problem.responses, errors, strict=True))
    means = _rounded(np.mean(replications, axis=0).T, 4 if problem.is_noisy else 7)
    return {
        "factors": problem.factor_names,
        "replications": len(replications),
        "points": points,
        "means": dict(zip(problem.responses, means, strict=True)),
        "std_errors": std_errors,
    }

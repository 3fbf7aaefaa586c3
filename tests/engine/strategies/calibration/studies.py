"""A decaying curve with two parameters, and a short way to calibrate anything."""

import numpy as np

from doeservice.engine.rehearsal import Rehearsal
from doeservice.engine.strategies.calibration.method import Calibration
from doeservice.engine.study import Study

TIMES = np.linspace(0, 5, 40)
DECAY_FACTORS = [{"name": "a", "low": 0.5, "high": 3}, {"name": "b", "low": 0.1, "high": 2}]
TRUTH = np.array([2.0, 0.7])


def decay(point, run=None):
    return point[0] * np.exp(-point[1] * TIMES)


def measured(noise=0.02, seed=3):
    return decay(TRUTH) + noise * np.random.default_rng(seed).standard_normal(len(TIMES))


def unit_factors(names):
    return [{"name": name, "low": 0, "high": 1} for name in names]


def target(value, std_error=None, response="y"):
    return {"response": response, "value": np.asarray(value).tolist(), "std_error": std_error}


def rehearse(*targets, factors=DECAY_FACTORS, budget=20, **study):
    responses = [
        {"name": each["response"]} | ({"index": TIMES.tolist()} if np.ndim(each["value"]) else {})
        for each in targets
    ]
    method = {"method": "calibration", "targets": list(targets), "max_scenarios": budget}
    return Rehearsal(
        Study.model_validate({"factors": factors, "responses": responses} | study),
        Calibration.model_validate(method),
    )


def estimates(findings):
    return np.array([each.estimate for each in findings.parameters])


def intervals(findings):
    """The lower ends and the upper ends."""
    return np.transpose([(each.ci_low, each.ci_high) for each in findings.parameters])


def covers(findings, truth=TRUTH):
    low, high = intervals(findings)[:, : len(truth)]
    return (low <= truth) & (truth <= high)

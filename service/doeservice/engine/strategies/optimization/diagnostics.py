"""Signs that the best scenario of a search is less certain or less final than it looks."""

from dataclasses import replace

import numpy as np

from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.randomness import generator
from doeservice.engine.core.schema import Floats
from doeservice.engine.data import collect
from doeservice.engine.history import History
from doeservice.engine.metamodels.kriging.model_selection import (
    FixedHyperparameters,
    fit_by_likelihood,
)
from doeservice.engine.metamodels.kriging.training import merge_near_duplicates, training_set
from doeservice.engine.strategies.optimization.base import OptimizationMethod
from doeservice.engine.strategies.optimization.results import OptimizationResults
from doeservice.engine.study import Study

# A search is still improving if its last scenarios, this share of all, gained this share of the
# distance from the median result to the best.
_RECENT_SHARE = 0.2
_MIN_GAIN_SHARE = 0.02

_MAX_ALTERNATIVES = 100
_DRAWS = 4_000

# Noise is looked for among this many scenarios, those nearest to the best.
_MAX_SCENARIOS_FOR_NOISE = 50
_MIN_SCENARIOS_FOR_NOISE = 8
# A kink needs a nugget too, but one whose deviation is below this share of that of the results.
_MIN_NOISE_SHARE = 0.02
# Under noise, near neighbours typically differ by 0.95 deviations. Beside a cliff they hardly do.
_MIN_NEIGHBOUR_DIFFERENCE = 0.3


def is_still_improving(results: OptimizationResults) -> bool:
    """Whether the last scenarios beat all earlier ones by more than a trifle, and than noise."""
    count, losses = len(results.scenarios), results.loss.values
    is_feasible = results.is_feasible([each.values for each in results.conditions])
    is_planned = np.array([scenario.is_planned for scenario in results.scenarios], dtype=bool)
    is_recent = is_planned & (np.arange(count) >= int((1 - _RECENT_SHARE) * count))
    earlier, recent = (np.flatnonzero(is_feasible & part) for part in (~is_recent, is_recent))
    if _RECENT_SHARE * count < 1 or not len(recent):
        return False
    if not len(earlier):
        return True
    old, new = (int(rows[losses[rows].argmin()]) for rows in (earlier, recent))
    spread = np.median(losses[is_feasible]) - losses[new]
    is_large = losses[old] - losses[new] > _MIN_GAIN_SHARE * spread
    return bool(is_large) and new in results.significantly_better(old)


def probability_of_best(
    study: Study, history: History, options: OptimizationMethod, number: int
) -> float | None:
    """The chance that a scenario has the best true value of the simulated, feasible alternatives.

    It is None unless the factors are all discrete, the scenarios are few, and the noise is known.
    """
    if not study.space.is_discrete.all() or len(history) > _MAX_ALTERNATIVES:
        return None
    shares_seeds = study.replication is not None and study.replication.shares_seeds
    if study.replication and shares_seeds:
        # Only the seeds that all alternatives have had give paired comparisons.
        count = study.replication.count
        history = History(replace(each, runs=each.runs[:count]) for each in history)
    results = OptimizationResults(study, history, options)
    own = results.rows([number])
    is_rival = results.is_feasible([each.values - each.margin for each in results.conditions])
    rows = np.append(own, np.setdiff1d(np.flatnonzero(is_rival), own))
    if not len(own) or len(rows) < 2:
        return None
    variances, _ = results.loss.variances(rows)
    if not (variances > 0).all():
        return None
    draws = _posterior_means(results.loss.values[rows], variances, generator(study.seed, "best"))
    return float(np.mean(draws.argmin(axis=1) == 0))


def _posterior_means(estimates: Floats, variances: Floats, rng: np.random.Generator) -> Floats:
    """Draws (d, n) of the true means, in the normal model with random effects.

    The spread of the true means has a flat prior. Estimates that differ little more than noise
    would make them are drawn together, so that the luckiest is not taken at its face value.
    """
    unit = np.sqrt(variances.mean())
    estimates, variances = (estimates - estimates.mean()) / unit, variances / unit**2
    spreads = np.linspace(0, 4 * max(np.ptp(estimates), 1.0), 801)[1:, None]
    weights = 1 / (variances + spreads**2)
    precisions = weights.sum(axis=1, keepdims=True)
    centres = (weights * estimates).sum(axis=1, keepdims=True) / precisions
    deviances = (weights * (estimates - centres) ** 2 - np.log(weights)).sum(axis=1)
    chances = scipy.special.softmax(-(deviances + np.log(precisions[:, 0])) / 2)
    drawn = rng.choice(len(spreads), _DRAWS, p=chances)
    # The centre shifts alternatives with equal variances alike, so its own error hardly matters.
    shrinkage = variances * weights[drawn]
    means = estimates + shrinkage * (centres[drawn] - estimates)
    errors = np.sqrt(variances * (1 - shrinkage)) * rng.standard_normal(means.shape)
    return np.asarray(means + errors)


def looks_noisy(study: Study, results: OptimizationResults, row: int) -> bool:
    """Whether the objective of a simulator that was declared deterministic scatters near a row.

    Repeated runs that differ settle it. Otherwise Kriging must clearly need a nugget, as in a fit,
    and the scenarios that lie closest together must differ by about that much.
    """
    if any(np.ptp(sample) > 1e-9 * np.abs(sample).max() for sample in results.loss.data.samples):
        return True
    space = study.space
    coded = space.to_coded(results.points)
    distances = np.abs(coded - coded[row]).max(axis=1)
    nearest = np.sort(np.argsort(distances, kind="stable")[:_MAX_SCENARIOS_FOR_NOISE])
    scenarios = [results.scenarios[each] for each in nearest if results.is_inside[each]]
    data = collect(study, scenarios, study.response(results.loss.data.response))
    data = merge_near_duplicates(space, data)
    if len(data) < max(_MIN_SCENARIOS_FOR_NOISE, 2 * len(space)):
        return False
    training = training_set(space, data)
    if training.is_constant:
        return False
    model, _ = fit_by_likelihood(training, FixedHyperparameters(nugget="if_evident"))
    deviation, values = np.sqrt(model.nugget * model.process_variance), training.values
    if deviation < _MIN_NOISE_SHARE * values.std():
        return False
    gaps = scipy.spatial.distance.cdist(training.inputs, training.inputs) + np.diag(
        np.full(len(values), np.inf)
    )
    closest = np.argsort(gaps.min(axis=1), kind="stable")[: len(values) // 3]
    differences = np.abs(values - values[gaps.argmin(axis=1)])[closest]
    return bool(np.median(differences) > _MIN_NEIGHBOUR_DIFFERENCE * deviation)

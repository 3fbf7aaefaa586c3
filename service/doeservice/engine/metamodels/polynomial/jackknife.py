"""Jackknifed estimated WLS: (12) and (13) in Kleijnen (1997)."""

from dataclasses import replace

import numpy as np

from doeservice.engine.errors import InputError
from doeservice.engine.metamodels.polynomial.estimate import Deletions, Estimate, Problem
from doeservice.engine.metamodels.polynomial.estimators import (
    borrowed_weights,
    inverse_variances,
    weighted,
)
from doeservice.engine.metamodels.polynomial.least_squares import Solution, solve
from doeservice.engine.metamodels.polynomial.sample import UNPAIRED
from doeservice.engine.metamodels.polynomial.uncertainty import Uncertainty
from doeservice.engine.schema import Booleans

# With more replications than this, several are left out at a time.
MOST_REFITS = 100


def jackknifed(problem: Problem) -> Estimate:
    """The mean of the pseudo-values. Observations with the same seed are left out together."""
    sample = problem.sample
    if np.median(sample.counts) < 3:
        raise InputError(
            "`jackknife_wls` needs 3 or more replications of most scenarios, to have a variance "
            "when one is left out. Add replications, or use `corrected_ols`.",
            ("estimator",),
        )
    whole = weighted(problem)
    count = min(int(sample.counts.max()), MOST_REFITS)
    turns = np.where(sample.streams != UNPAIRED, sample.streams, sample.positions) % count

    pseudo_values = np.empty((count, len(whole.coefficients)))
    # A deleted scenario moves the mean of the pseudo-values as it moves the fits that make them.
    errors, movements = count * whole.deletions.errors, count * whole.deletions.movements
    for turn in range(count):
        refit = _without(problem, turns == turn)
        pseudo_values[turn] = count * whole.coefficients - (count - 1) * refit.coefficients
        deletions = Deletions.of(refit)
        mean_change = sample.means - (refit.residuals + problem.matrix @ refit.coefficients)
        errors -= (count - 1) / count * (deletions.errors + mean_change)
        movements -= (count - 1) / count * deletions.movements

    coefficients = pseudo_values.mean(axis=0)
    spread = (pseudo_values - coefficients) / np.sqrt(count * (count - 1))
    # A scenario's only observation is never left out, so its noise is added.
    unseen = np.sqrt(sample.pure_variance) * whole.solution.pulls[sample.counts == 1]
    freedom = min(count - 1.0, 1 / float(np.mean(1 / (sample.counts[sample.counts > 1] - 1))))
    return replace(
        whole,
        coefficients=coefficients,
        uncertainty=Uncertainty.single(np.vstack([spread, unseen]), freedom),
        deletions=whole.deletions._replace(errors=errors, movements=movements),
        warnings=borrowed_weights(sample),
    )


def _without(problem: Problem, left_out: Booleans) -> Solution:
    """Estimated WLS without some observations (N,). No scenario loses all that it has."""
    sample = problem.sample
    would_vanish = sample.sum_by_scenario(left_out.astype(float)) == sample.counts
    kept = (~left_out | would_vanish[sample.owners]).astype(float)
    counts = sample.sum_by_scenario(kept).astype(np.int64)
    shifts = sample.sum_by_scenario(kept * sample.deviations) / counts
    squares = sample.sum_by_scenario(kept * (sample.deviations - shifts[sample.owners]) ** 2)
    squares[squares < 1e-24 * sample.pure_errors] = 0.0
    weights = inverse_variances(squares, counts, sample.pure_variance)
    return solve(problem.matrix, sample.means + shifts, weights)

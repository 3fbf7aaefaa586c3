"""Where the local search starts again, once it has converged on an optimum.

It goes on from the best scenario that a ridge separates from the ends of all earlier local
searches. That is a hill-valley test, made on the Kriging model so that it costs no runs.
"""

from collections.abc import Collection

import numpy as np

from doeservice.engine.core.schema import Booleans, Floats
from doeservice.engine.history import History
from doeservice.engine.strategies.expected_improvement.surrogates import Surrogates
from doeservice.engine.strategies.infill.pilot import pilot_size
from doeservice.engine.study.space import Space

_NEGLIGIBLE_SHARE = 1e-6
_PATH_SHARES = np.linspace(0, 1, 7)
_MAX_CANDIDATES = 200


def negligible_loss(space: Space, overall: Surrogates) -> float:
    """The largest gain that is not worth more runs, in the unit of the losses.

    It is a share of how far the better first results lie from the best. Later results gather at
    the best, and the poorer ones may be huge.
    """
    losses = overall.results.loss.values
    first = losses[: pilot_size(space, len(losses))]
    return _NEGLIGIBLE_SHARE * float(np.quantile(np.abs(first - losses[overall.incumbent]), 0.25))


def unexplored_part(
    space: Space, history: History, overall: Surrogates, endpoints: Collection[str]
) -> History | None:
    """The history without the leading scenarios that lie in the basins of the `endpoints`.

    Its best scenario is the one to go on from. The result is None if there is no such scenario.
    """
    scenarios, ranked = overall.results.scenarios, overall.feasible_rows[:_MAX_CANDIDATES]
    if not ranked:
        return history
    is_explored = np.zeros(len(ranked), dtype=bool)
    for row, scenario in enumerate(scenarios):
        if scenario.key in endpoints:
            is_explored |= _is_in_basin(space, overall, ranked, row)
    if is_explored.all():
        return None
    return history.without({scenarios[row].number for row in ranked[: is_explored.argmin()]})


def _is_in_basin(space: Space, overall: Surrogates, rows: list[int], endpoint: int) -> Booleans:
    """Which of m rows are no better than the endpoint, and joined to it without a ridge."""
    losses, tolerance = overall.results.loss.values, negligible_loss(space, overall)
    starts, end = overall.inputs[rows], overall.inputs[endpoint]
    paths = _predicted_paths(overall, starts, end)
    has_ridge = paths[:, 1:-1].max(axis=1) > paths[:, [0, -1]].max(axis=1) + tolerance
    # Nothing lies between two levels of a categorical factor.
    has_ridge |= (starts != end)[:, space.is_categorical].any(axis=1)
    return np.asarray(~has_ridge & (losses[rows] >= losses[endpoint] - tolerance))


def _predicted_paths(overall: Surrogates, starts: Floats, end: Floats) -> Floats:
    """The predicted losses (m, p) at p points on the lines from inputs (m, k) to an input (k,)."""
    if (model := overall.objective) is None:
        return np.zeros((len(starts), len(_PATH_SHARES)))
    paths = starts[:, None] + _PATH_SHARES[:, None] * (end - starts)[:, None]
    means = model.means(paths.reshape(-1, len(end))).reshape(len(starts), len(_PATH_SHARES))
    return means * (model.scale / overall.results.loss.unit)

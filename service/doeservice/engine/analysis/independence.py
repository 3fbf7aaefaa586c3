"""Von Neumann's test of whether successive observations are independent (Kleijnen 1997, eq. 30)."""

from math import erfc, sqrt

import numpy as np
from pydantic import Field

from doeservice.engine.scaling import working_unit
from doeservice.engine.schema import Floats, Report

FEWEST_OBSERVATIONS = 10
# Of neighbours that both differ from the commonest value, as many must be expected by chance.
_FEWEST_NEIGHBOURS = 5


class VonNeumannTest(Report):
    """Whether observations depend on their predecessors. It has little power below 100."""

    statistic: float = Field(description="About 2 if independent, and less if neighbours agree.")
    p_value: float = Field(description="Two-sided.")
    rank_statistic: float = Field(description="The same on ranks, which suits skewed outputs.")
    rank_p_value: float = Field(description="Two-sided.")


def von_neumann(values: Floats) -> VonNeumannTest | None:
    """For values (m,) in order. None if they are too few, or nearly all equal."""
    if len(values) < FEWEST_OBSERVATIONS:
        return None
    _, levels, ties = np.unique(values, return_inverse=True, return_counts=True)
    if (len(values) - ties.max()) ** 2 < _FEWEST_NEIGHBOURS * len(values):
        return None
    statistic, p_value = _test(values / working_unit(values))
    rank_statistic, rank_p_value = _test((ties.cumsum() - (ties - 1) / 2)[levels])
    return VonNeumannTest(
        statistic=statistic,
        p_value=p_value,
        rank_statistic=rank_statistic,
        rank_p_value=rank_p_value,
    )


def _test(values: Floats) -> tuple[float, float]:
    """The variance is the exact one over all orders of these values, so it allows for ties.

    For normal values it averages the chapter's 4(m - 2)/(m² - 1).
    """
    count, steps = len(values), values[1:] - values[:-1]
    squares = (values - values.sum() / count) ** 2
    total = float(squares.sum())
    statistic = float(steps @ steps) / total
    kurtosis = count * float(squares @ squares) / total**2
    variance = 2 * (2 * count - 3 - kurtosis) / (count * (count - 1))
    return statistic, erfc(abs(statistic - 2) / sqrt(2 * variance))

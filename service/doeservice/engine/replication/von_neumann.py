"""Von Neumann's test of whether successive observations are independent."""

from math import erfc, sqrt

import numpy as np
from pydantic import Field

from doeservice.engine.core.scaling import working_unit
from doeservice.engine.core.schema import Floats, Report

MIN_OBSERVATIONS = 10


# The normal approximation needs this many expected pairs of neighbours that both differ from the
# most common value.
_MIN_NEIGHBOURS = 5


class VonNeumannTest(Report):
    """Whether observations depend on their predecessors. It has little power below 100."""

    statistic: float = Field(description="About 2 if independent, and less if neighbours agree.")
    p_value: float = Field(description="The two-sided p-value of `statistic`.")
    rank_statistic: float = Field(description="The same on ranks, which suits skewed outputs.")
    rank_p_value: float = Field(description="The two-sided p-value of `rank_statistic`.")


def von_neumann(values: Floats) -> VonNeumannTest | None:
    """Test values for serial dependence (Von Neumann 1941; Kleijnen 1997, eq. 30).

    Parameters
    ----------
    values
        The observations in order, shape (m,).

    Returns
    -------
    VonNeumannTest or None
        The test on the values and on their ranks. None if they are too few, or nearly all equal.
    """
    if len(values) < MIN_OBSERVATIONS:
        return None
    _, levels, ties = np.unique(values, return_inverse=True, return_counts=True)
    if (len(values) - ties.max()) ** 2 < _MIN_NEIGHBOURS * len(values):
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
    """The ratio and its p-value, with the exact permutation variance, which allows for ties.

    For normal values, that variance averages the 4(m - 2)/(m² - 1) of Kleijnen (1997).
    """
    count, steps = len(values), values[1:] - values[:-1]
    squares = (values - values.sum() / count) ** 2
    total = float(squares.sum())
    statistic = float(steps @ steps) / total
    kurtosis = count * float(squares @ squares) / total**2
    variance = 2 * (2 * count - 3 - kurtosis) / (count * (count - 1))
    return statistic, erfc(abs(statistic - 2) / sqrt(2 * variance))

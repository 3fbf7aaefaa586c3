"""One response's estimate at each scenario, with its confidence interval."""

import numpy as np
from pydantic import Field
from scipy.special import stdtrit

from doeservice.engine.data import ResponseData
from doeservice.engine.schema import Report, finite_or_none


class Estimate(Report):
    """What the completed runs of a scenario say about one response."""

    count: int = Field(description="Independent observations.")
    mean: float | None = None
    variance: float | None = Field(default=None, description="Of one observation.")
    std_error: float | None = Field(default=None, description="Of the mean.")
    ci_low: float | None = None
    ci_high: float | None = None


def estimates(data: ResponseData, confidence: float) -> dict[int, Estimate]:
    """Student intervals by scenario number (Kleijnen 1997, eq. 8 and 11)."""
    counts = data.counts
    with np.errstate(over="ignore", invalid="ignore"):
        std_errors = np.sqrt(data.variances)
        half_widths = stdtrit(np.maximum(counts - 1, 1), (1 + confidence) / 2) * std_errors
        lows, highs = data.estimates - half_widths, data.estimates + half_widths
        variances = data.variances * counts
    return {
        number: Estimate(
            count=int(counts[row]),
            mean=finite_or_none(data.estimates[row]),
            variance=finite_or_none(variances[row]),
            std_error=finite_or_none(std_errors[row]),
            ci_low=finite_or_none(lows[row]),
            ci_high=finite_or_none(highs[row]),
        )
        for row, number in enumerate(data.scenarios.tolist())
    }

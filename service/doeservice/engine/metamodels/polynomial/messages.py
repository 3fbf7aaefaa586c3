"""What is said when terms cannot be estimated, or the assumptions of OLS do not hold."""

import numpy as np
from scipy import stats

from doeservice.engine.analysis.noise import shares_seeds
from doeservice.engine.data import ResponseData
from doeservice.engine.errors import InputError, listing
from doeservice.engine.metamodels.polynomial.least_squares import AliasError
from doeservice.engine.metamodels.polynomial.ols import OrdinaryLeastSquares
from doeservice.engine.metamodels.polynomial.report import Coefficient
from doeservice.engine.metamodels.polynomial.sample import Sample
from doeservice.engine.schema import Floats
from doeservice.engine.space import Space
from doeservice.engine.terms import Column, Term, Units, describe

_MOST_TERMS_NAMED = 6


def explain_alias(
    alias: AliasError, space: Space, columns: list[Column], points: Floats, units: Units
) -> InputError:
    term = columns[alias.column].term
    partners = list(dict.fromkeys(describe(space, columns[other].term) for other in alias.partners))
    if len(partners) > _MOST_TERMS_NAMED:
        partners[_MOST_TERMS_NAMED:] = [f"{len(partners) - _MOST_TERMS_NAMED:,} more terms"]
    problem = f"is aliased with {', '.join(partners)}" if partners else "is 0 in every scenario"
    mend = "Drop it from `terms`, or add scenarios that tell it apart."
    if shortage := _too_few_values(space, term, points):
        mend = f"{shortage} {mend}"
    elif units == "natural":
        mend += " If a factor's range is narrow for its size, coded units may do."
    return InputError(
        f"The term {describe(space, term)} cannot be estimated: it {problem}. {mend}", ("terms",)
    )


def _too_few_values(space: Space, term: Term, points: Floats) -> str | None:
    for position in dict.fromkeys(term):
        factor, seen = space.factors[position], set(points[:, position].tolist())
        if unseen := [level for at, level in enumerate(factor.levels or ()) if at not in seen]:
            return f"No scenario has {factor.name!r} at {listing(unseen)}."
        if len(seen) <= term.count(position):
            return (
                f"It needs {term.count(position) + 1} different values of {factor.name!r}, "
                f"and the data have {len(seen)}."
            )
    return None


def advice(space: Space, columns: list[Column], points: Floats) -> str:
    """What to try when the polynomial is inadequate."""
    terms = {column.term for column in columns}
    has_squares = any(len(set(term)) < len(term) for term in terms)
    has_products = any(len(set(term)) > 1 for term in terms)
    if has_squares or space.is_categorical.all():
        return "Try a Kriging model, more terms, or narrower ranges for the factors."
    if any(len(np.unique(values)) > 2 for values in points.T[~space.is_categorical]):
        return "Try `quadratic` terms, or a Kriging model."
    if has_products:
        return "Add scenarios between the factors' ends, then try `quadratic` terms or Kriging."
    return "Try `interactions` as the terms; that may need more scenarios."


def why_null(fit: OrdinaryLeastSquares, coefficients: list[Coefficient]) -> list[str]:
    """The reasons for the statistics that a report leaves out."""
    warnings = []
    if not fit.degrees_of_freedom:
        warnings.append(
            "The design is saturated: there are as many coefficients as scenarios, so nothing is "
            "left for standard errors, tests or intervals. Add scenarios, or drop terms."
        )
    elif not fit.residual_std:
        warnings.append("The fit is exact, so the standard errors are 0 and there are no t tests.")
    if any(
        row.estimate is None or (fit.degrees_of_freedom and None in (row.ci_low, row.ci_high))
        for row in coefficients
    ):
        warnings.append("Some statistics are too large to be written; use a larger unit.")
    return warnings


def doubts(data: ResponseData, sample: Sample) -> list[str]:
    """Where the data contradict the independent noise of one size that OLS assumes."""
    warnings = []
    if not sample.pure_degrees_of_freedom:
        if data.counts.max() > 1:
            warnings.append("All replications of a scenario are equal, so it counts only once.")
        warnings.append(
            "No replications show any noise, so standard errors come from the residuals. For a "
            "deterministic simulator they measure misfit, and the tests and intervals are only "
            "a rough guide: go by the cross-validation."
        )
        return warnings
    if shares_seeds(data):
        warnings.append(
            "Scenarios share seeds, but OLS takes them as independent. The estimates are "
            "unbiased; the standard errors and the lack-of-fit test may be far off."
        )
    if _variances_differ(sample):
        warnings.append(
            "The noise differs between scenarios, but OLS takes it as equal. The estimates are "
            "unbiased; the standard errors and the lack-of-fit test may be off."
        )
    return warnings


def _variances_differ(sample: Sample) -> bool:
    """Bartlett's test at the 1% level, on the scenarios whose replications differ."""
    varies = sample.pure_errors > 0
    if varies.sum() < 2:
        return False
    squares, freedom = sample.pure_errors[varies], sample.counts[varies] - 1
    pooled = squares.sum() / freedom.sum()
    statistic = freedom @ (np.log(pooled) - np.log(squares / freedom))
    correction = 1 + ((1 / freedom).sum() - 1 / freedom.sum()) / (3 * (len(freedom) - 1))
    return bool(stats.chi2.sf(statistic / correction, len(freedom) - 1) < 0.01)

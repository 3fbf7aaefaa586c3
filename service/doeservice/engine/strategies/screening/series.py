"""Screening a series: a factor's effect is its largest at any of the m places of the index.

Effects are not summed along the curve, so a factor that only changes its shape counts in full.
"""

from collections.abc import Sequence
from math import pi, sqrt
from typing import NamedTuple, Self

import numpy as np

from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.schema import Floats, Integers
from doeservice.engine.metamodels.curves.basis import PrincipalComponents
from doeservice.engine.metamodels.sparse_regression import (
    CandidateColumns,
    ProductTerm,
    SparseFit,
    fit_sparse,
    term_values,
)

_MAX_DIRECTIONS = 8
# The chance that noise alone makes some place worth a fit of its own.
_FALSE_ALARM = 0.01
# About the quantile at which an effect becomes significant, once all places are allowed for.
_USUAL_QUANTILE = 4.0
# Of a term's squared length: with less left outside the model, it repeats other terms.
_MIN_NOVELTY = 1e-8


class EffectCurves(NamedTuple):
    """The effects of k factors at m places."""

    estimates: Floats  # (k, m)
    std_errors: Floats  # (k, m)
    clearest: Integers  # (k,) the place at which each effect is surely largest
    place_count: float  # how many independent tests the places amount to

    @classmethod
    def of(cls, estimates: Floats, std_errors: Floats, residuals: Floats, rounding: float) -> Self:
        """`residuals` (n, m) show how closely the estimates at neighbouring places go together."""
        surely = np.abs(estimates) - _USUAL_QUANTILE * std_errors
        # Without a significant place, one where nothing ever varies would win.
        has_sure_place = surely.max(axis=1) > rounding
        clearest = np.where(has_sure_place, surely.argmax(axis=1), np.abs(estimates).argmax(axis=1))
        return cls(estimates, std_errors, clearest, _place_count(residuals, rounding))

    def places(self, quantile: float) -> Integers:
        """For each factor, the place with the highest size + quantile × standard error."""
        return np.asarray((np.abs(self.estimates) + quantile * self.std_errors).argmax(axis=1))

    def at(self, places: Integers) -> tuple[Floats, Floats]:
        """Each factor's estimate and standard error (k,), at its own one of the places (k,)."""
        factors = np.arange(len(places))
        return self.estimates[factors, places], self.std_errors[factors, places]


def fit_series(
    predictors: CandidateColumns, curves: Floats, rounding: float, suspects: Sequence[int]
) -> SparseFit:
    """One set of terms for all places of curves (n, m), with coefficients (p, m).

    The terms are those of sparse fits to single numbers: to the leading principal component of what
    is still unexplained, and, when that finds nothing new, to the place that asks most for a term.
    """
    curves = predictors.centered(curves)
    fit = _least_squares(predictors, curves, [])
    for _ in range(_MAX_DIRECTIONS):
        if np.abs(fit.residuals).max() <= rounding:
            break
        terms = fit.terms
        for direction in (_leading_component, _strongest_place):
            if len(terms) == len(fit.terms) and (weights := direction(predictors, fit)) is not None:
                found = fit_sparse(predictors, curves @ weights, rounding, suspects)
                terms = _joined(predictors, fit.terms, found.terms)
        if len(terms) == len(fit.terms):
            break
        fit = _least_squares(predictors, curves, terms)
    return fit


def _least_squares(
    predictors: CandidateColumns, curves: Floats, terms: list[ProductTerm]
) -> SparseFit:
    matrix = predictors.centered(term_values(predictors.coded, terms))
    coefficients = np.linalg.pinv(matrix) @ curves
    return SparseFit(terms, coefficients, curves - matrix @ coefficients, score=np.nan)


def _leading_component(predictors: CandidateColumns, fit: SparseFit) -> Floats | None:
    """The weights (m,) of the places in the residuals' first component; their sizes sum to 1."""
    components = PrincipalComponents.of(fit.residuals, 1).components
    return components[0] / np.abs(components[0]).sum() if len(components) else None


def _strongest_place(predictors: CandidateColumns, fit: SparseFit) -> Floats | None:
    """Weights (m,) that pick the place whose residuals follow a column beyond chance, if any."""
    columns, residuals = predictors.centered(predictors.coded), fit.residuals
    lengths = np.outer(np.linalg.norm(columns, axis=0), np.linalg.norm(residuals, axis=0))
    correlations = np.abs(columns.T @ residuals) / np.maximum(lengths, 1e-300)
    degrees = max(predictors.degrees_of_freedom - len(fit.terms) - 1, 1)
    t = scipy.special.stdtrit(degrees, _FALSE_ALARM / 2 / correlations.size)
    strengths = correlations.max(axis=0)
    if strengths.max() ** 2 <= t**2 / (t**2 + degrees):
        return None
    return np.asarray(np.arange(len(strengths)) == strengths.argmax(), dtype=float)


def _joined(
    predictors: CandidateColumns, terms: list[ProductTerm], found: list[ProductTerm]
) -> list[ProductTerm]:
    """The terms with those that are new among `found`, while half of the rows stay unused."""
    if not terms:
        return found
    joined = list(terms)
    for term in sorted(found, key=len):
        if 2 * len(joined) >= predictors.degrees_of_freedom:
            break
        matrix = predictors.centered(term_values(predictors.coded, [*joined, term]))
        if np.linalg.qr(matrix).R[-1, -1] ** 2 > _MIN_NOVELTY * len(matrix):
            joined.append(term)
    return joined


def _place_count(residuals: Floats, rounding: float) -> float:
    """Bonferroni's count of the places, less what they share (Hotelling 1939; Hunter 1976).

    Along a path of unit vectors with length L, a normal statistic passes a high quantile z about
    1 + Lz / √(2π) times as often as at one point.
    """
    lengths = np.linalg.norm(residuals, axis=0)
    varies = lengths > rounding * sqrt(len(residuals))
    units = residuals[:, varies] / lengths[varies]
    angles = np.arccos(np.abs(np.vecdot(units.T[1:], units.T[:-1])).clip(0, 1))
    return float(1 + np.minimum(angles * _USUAL_QUANTILE / sqrt(2 * pi), 1).sum())

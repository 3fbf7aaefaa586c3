"""The steps of a fit: build the terms, transform the response, select terms and estimate.

Backward elimination that keeps the hierarchy of the terms.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from doeservice.engine.core.errors import InputError
from doeservice.engine.core.schema import Floats
from doeservice.engine.data import ResponseData
from doeservice.engine.metamodels.polynomial import box_cox
from doeservice.engine.metamodels.polynomial.estimate import Estimate, Problem
from doeservice.engine.metamodels.polynomial.estimators import ESTIMATORS, choose
from doeservice.engine.metamodels.polynomial.least_squares import AliasError, column_scales, solve
from doeservice.engine.metamodels.polynomial.messages import explain_alias
from doeservice.engine.metamodels.polynomial.model import Polynomial
from doeservice.engine.metamodels.polynomial.regression import Regression
from doeservice.engine.metamodels.polynomial.report import CONFIDENCE, BoxCox
from doeservice.engine.metamodels.polynomial.sample import Sample
from doeservice.engine.metamodels.polynomial.significance import joint_tests, places_by_term
from doeservice.engine.metamodels.polynomial.transform import Transform, is_run_by_run, transformed
from doeservice.engine.study import Study
from doeservice.engine.study.terms import (
    Column,
    Term,
    columns_of,
    describe,
    expand_terms,
    model_matrix,
)


def eliminate(
    columns: list[Column],
    fit: Callable[[list[Column]], tuple[Problem, Estimate]],
    alpha: float,
    *,
    is_ols: bool,
) -> tuple[list[Column], list[tuple[Term, float]]]:
    """The columns that stay, and the terms that went, in order and with their p-values.

    The least significant term goes first, but none while it is part of a term that stays.
    """
    powers = {term: Counter(term) for term in places_by_term(columns)}
    wholes = {
        part: {term for term in powers if len(term) > len(part) and powers[part] <= powers[term]}
        for part in powers
    }
    dropped: list[tuple[Term, float]] = []
    while len({column.term for column in columns}) > 1:
        places = places_by_term(columns)
        free = [term for term in places if wholes[term].isdisjoint(places)]
        p_values = _p_values(*fit(columns), [places[term] for term in free], is_ols)
        weakest = int(np.argmax(p_values))
        if p_values[weakest] <= alpha:
            break
        dropped.append((free[weakest], p_values[weakest]))
        columns = [column for column in columns if column.term != free[weakest]]
    return columns, dropped


def _p_values(
    problem: Problem, estimate: Estimate, sets: list[list[int]], is_ols: bool
) -> list[float]:
    if not problem.residual_freedom:
        raise InputError(
            "Backward elimination needs tests, and a saturated design has none. Fit without it, "
            "and list as `terms` those that Lenth's method finds; or add scenarios.",
            ("selection",),
        )
    tests = joint_tests(estimate.coefficients, estimate.uncertainty, sets, is_ols=is_ols)
    # Without any error, a coefficient is either rounding or certain.
    is_zero = np.abs(estimate.coefficients) <= problem.rounding_errors
    return [
        float(is_zero[places].all() if np.isnan(test.p_value) else test.p_value)
        for places, test in zip(sets, tests, strict=True)
    ]


if TYPE_CHECKING:
    from doeservice.engine.metamodels.polynomial.options import PolynomialOptions

_BEYOND_ANY_SEED = 2**60


def regress(options: "PolynomialOptions", study: Study, data: ResponseData) -> Regression:
    """Fit data that passed the options' check, with numpy's warnings switched off."""
    if study.replication is not None and study.replication.shares_seeds:
        data = _paired_in_order(data)
    fitter = _Fitter(options, study, data)
    transform, power = fitter.choose_transform()
    data = transformed(data, transform, fitter.response)
    sample = fitter.sample_of(data)
    estimator, reason = choose(options.estimator, sample)

    def fit(columns: list[Column]) -> tuple[Problem, Estimate]:
        problem = fitter.problem(columns, sample)
        try:
            return problem, ESTIMATORS[estimator](problem)
        except AliasError:
            raise InputError(
                f"The weights of `{estimator}` are so uneven that too few scenarios count to "
                "estimate every term. Use `corrected_ols`.",
                ("estimator",),
            ) from None

    columns = fitter.columns
    eliminated: list[tuple[Term, float]] = []
    if options.selection == "backward":
        alpha, is_ols = options.selection_alpha, estimator == "ols"
        columns, eliminated = eliminate(columns, fit, alpha, is_ols=is_ols)
    problem, estimate = fit(columns)
    model = Polynomial(
        space=study.space,
        columns=columns,
        units=options.units,
        transform=fitter.for_predictions(transform, problem),
        unit=sample.unit,
        origin=sample.origin,
        scales=fitter.scales[fitter.places(columns)],
        coefficients=estimate.coefficients,
        uncertainty=estimate.uncertainty,
    )
    return Regression(study, data, problem, estimator, reason, estimate, model, power, eliminated)


def _paired_in_order(data: ResponseData) -> ResponseData:
    """Observations with no known seed are taken to share one with the others in their place."""
    streams = []
    for number, seeds in zip(data.scenarios.tolist(), data.streams, strict=True):
        # A run that lacks this response still had its seed, so those after it keep their places.
        gaps = data.gaps.get(number, [])
        places = np.setdiff1d(np.arange(len(seeds) + len(gaps)), gaps)[: len(seeds)]
        streams.append(np.where(seeds != 0, seeds, _BEYOND_ANY_SEED + places))
    return replace(data, streams=tuple(streams))


class _Fitter:
    """The full model's columns, from which smaller models take theirs."""

    def __init__(self, options: "PolynomialOptions", study: Study, data: ResponseData) -> None:
        self.options, self.study, self.data = options, study, data
        self.response = study.response(data.response)
        terms = expand_terms(study.space, options.terms, options.intercept)
        self.columns = columns_of(study.space, terms)
        self.matrix = self._finite_matrix()
        self.scales = column_scales(self.matrix)
        self.matrix /= self.scales

    def _finite_matrix(self) -> Floats:
        space = self.study.space
        matrix = model_matrix(space, self.columns, self.data.points, self.options.units)
        if len(overflowing := np.flatnonzero(~np.isfinite(matrix).all(axis=0))):
            raise InputError(
                f"The term {describe(space, self.columns[overflowing[0]].term)} is too large to "
                "compute with. Lower its degree, or use coded units with bounds that cover the "
                "data.",
                ("terms",),
            )
        return matrix

    def places(self, columns: list[Column]) -> list[int]:
        wanted = set(columns)
        return [place for place, column in enumerate(self.columns) if column in wanted]

    def sample_of(self, data: ResponseData) -> Sample:
        return Sample.of(data, centre=self.options.intercept)

    def problem(self, columns: list[Column], sample: Sample) -> Problem:
        is_full = len(columns) == len(self.columns)
        matrix = self.matrix if is_full else self.matrix[:, self.places(columns)]
        try:
            return Problem(matrix, sample, solve(matrix, sample.means, sample.counts.astype(float)))
        except AliasError as alias:
            points, units = self.data.points, self.options.units
            raise explain_alias(alias, self.study.space, columns, points, units) from None

    def choose_transform(self) -> tuple[Transform, BoxCox | None]:
        if self.options.response_transform != "box_cox":
            return Transform(self.options.response_transform), None
        power, interval = self.options.box_cox_power, None
        if power is None:
            profile = box_cox.Profile.of(
                self.problem(self.columns, self.sample_of(self.data)),
                self.data,
                run_by_run=is_run_by_run(self.response),
                centre=self.options.intercept,
            )
            power = profile.best_power()
            interval = profile.interval(power, CONFIDENCE)
        divisor = box_cox.divisor_for(self.data, power) if self.options.intercept else 1.0
        report = BoxCox(power=power, interval=interval, divisor=divisor)
        return Transform("box_cox", power, divisor), report

    def for_predictions(self, transform: Transform, problem: Problem) -> Transform:
        """The transform with what its inverse needs to give the statistic that is wanted."""
        if transform.name == "none" or not is_run_by_run(self.response):
            return transform
        if self.options.back_transform == "median":
            return replace(transform, statistic="median")
        if transform.power < 0:
            raise InputError(
                f"With a Box-Cox power below 0, here {transform.power:.3g}, the model has no mean. "
                "Ask for the median, or use `log`.",
                ("back_transform",),
            )
        sample = problem.sample
        variance, freedom = sample.pure_variance, sample.pure_degrees_of_freedom
        if not freedom:
            if self.data.counts.max() > 1:
                # The replications agree, so there is no noise to tell the mean from the median.
                return transform
            variance, freedom = problem.residual_variance, problem.residual_freedom
        if not freedom:
            raise InputError(
                "The mean depends on the noise, which a saturated design does not show. Ask for "
                "the median, or add replications.",
                ("back_transform",),
            )
        noise_std = sample.unit * float(np.sqrt(variance))
        return replace(transform, noise_std=noise_std, noise_freedom=freedom)

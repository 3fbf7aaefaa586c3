"""A fitted metamodel as plain numbers, from which any program can predict.

The layout is public and separate from the saved parameters; docs/export.md describes it.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from pydantic import Field

from doeservice.engine.core.errors import InputError
from doeservice.engine.core.schema import Floats, Report
from doeservice.engine.study.terms import Column, Units


class FormulaTerm(Report):
    """A coefficient times a product of factors. The intercept has none."""

    coefficient: float
    factors: list[int] = Field(description="Positions in the list of factors, from 0.")
    levels: list[int] = Field(description="For each: the level of its contrast, or 0 if numeric.")


class FormulaBend(Report):
    """The input warping of one factor: a monotone change of its axis."""

    factor: int
    middle: float
    width: float
    curvature: float


class FormulaLayer(Report):
    """One additive component of the correlation function."""

    share: float
    length_scales: list[float]


class FormulaAmplitude(Report):
    """What a Studentized process is multiplied by, interpolated between the scenarios."""

    values: list[float]
    length_scales: list[float]


class FormulaProcess(Report):
    """Kriging's part: a constant, and a weighted sum of correlations with the scenarios."""

    family: str
    power: float
    layers: list[FormulaLayer]
    bends: list[FormulaBend]
    scenarios: list[list[float]] = Field(description="Half their coded values, or level numbers.")
    weights: list[float]
    constant: float
    amplitude: FormulaAmplitude | None


class FormulaTransform(Report):
    """How to get back to the response's own scale."""

    name: Literal["sqrt", "log", "box_cox", "logit"]
    power: float
    divisor: float
    shifts: list[float] = Field(description="With `weights`, they average over the runs' noise.")
    weights: list[float]
    origin: float = Field(default=0.0, description="Added to the result.")
    knot: float | None = Field(
        default=None, description="The ratio beyond which the inverse is a straight line."
    )


class Formula(Report):
    """offset + scale × (the terms + the process), with any transform undone, within any bounds."""

    offset: float
    scale: float
    units: Units = Field(description="Of the factors in the terms.")
    terms: list[FormulaTerm]
    process: FormulaProcess | None = None
    transform: FormulaTransform | None = None
    low: float | None = Field(default=None, description="Smaller results are raised to this.")
    high: float | None = Field(default=None, description="Larger results are lowered to this.")


def formula_terms(columns: Sequence[Column], coefficients: Floats) -> list[FormulaTerm]:
    if not np.isfinite(coefficients).all():
        raise InputError("A coefficient is too large to write down. Fit again in coded units.")
    return [
        FormulaTerm(coefficient=coefficient, factors=list(term), levels=list(levels))
        for (term, levels), coefficient in zip(columns, coefficients.tolist(), strict=True)
    ]

"""A polynomial as a line of text."""

from collections import Counter

import numpy as np

from doeservice.engine.metamodels.polynomial.model import Polynomial
from doeservice.engine.metamodels.polynomial.transform import Transform
from doeservice.engine.scaling import EPSILON
from doeservice.engine.terms import Column

_MOST_TERMS = 100


def equation(model: Polynomial, response: str) -> str:
    """``ln(wait) = 2.8 + 5.1·ln(traffic) - 0.2·[rule=SPT]``."""
    values, right = model.estimates().values, ""
    # Coded coefficients share one scale, so those that are only rounding error can be left out.
    rounding = 16 * EPSILON * np.abs(values[np.isfinite(values)]).max(initial=0)
    for column, value in zip(model.columns[:_MOST_TERMS], values, strict=False):
        if model.units == "coded" and abs(value) < rounding:
            continue
        size = f"{abs(value):.6g}" if np.isfinite(value) else "?"
        sign = (" - " if value < 0 else " + ") if right else "-" * bool(value < 0)
        right += sign + "·".join([size, *_factors(model, column)])
    if (hidden := len(model.columns) - _MOST_TERMS) > 0:
        right += f" + … ({hidden:,} more)"
    note = "  (factors coded from -1 to +1)" if model.units == "coded" else ""
    return f"{_left_side(model.transform, _quoted(response))} = {right}{note}"


def _left_side(transform: Transform, name: str) -> str:
    if transform.name == "none":
        return name
    if transform.name == "sqrt":
        return f"sqrt({name})"
    if not transform.power:
        return f"ln({name})"
    base = name if transform.divisor == 1 else f"({name}/{transform.divisor:g})"
    return f"({base}^{transform.power:g} - 1)/{transform.power:g}"


def _factors(model: Polynomial, column: Column) -> list[str]:
    texts = []
    for (position, level), power in Counter(zip(*column, strict=True)).items():
        factor = model.space.factors[position]
        text = _quoted(factor.name)
        if level:
            text = f"[{text}={factor.to_value(level)}]"
        elif model.units == "natural" and factor.scale == "log":
            text = f"ln({text})"
        texts.append(text if power == 1 else f"{text}^{power}")
    return texts


def _quoted(name: str) -> str:
    return name if name.isidentifier() else repr(name)

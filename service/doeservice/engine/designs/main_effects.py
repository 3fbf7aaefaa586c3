"""Which main effects of a screening design stand out from the error.

The error comes from the replications if there are any. Otherwise it comes from the residuals, and
from the small effects themselves (Lenth 1989). Rows that cannot separate the factors get a sparse
fit.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import combinations
from math import comb, inf, log

import numpy as np

from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.randomness import generator
from doeservice.engine.core.schema import Booleans, Floats, Integers
from doeservice.engine.metamodels.sparse_regression import (
    CandidateColumns,
    ProductTerm,
    columns_in,
    fit_sparse,
    term_values,
)

# The chance of listing any factor for a response on which none has an effect.
FALSE_ALARM_RATE = 0.05
# Of outputs that are scaled to within ±2.
ROUNDING = 1e-13
# Above these sizes, a search for interactions and a matrix inversion would slow the summary down.
_MAX_VALUES_FOR_INTERACTIONS = 20_000
_MAX_FACTORS_TO_INVERT = 400
_MAX_SIMULATED_EFFECTS = 128
_LENTH_SIMULATIONS = 10_000
_MIN_SPARSE_ROWS = 5
# An interaction of two of the three largest effects leaves the error if it is this significant.
_INTERACTION_LEVEL = 0.001


@dataclass(frozen=True)
class PureError:
    """The noise in n estimates, as their replications show it."""

    variances: Floats  # (n,)
    degrees_of_freedom: Floats  # (n,)


@dataclass(frozen=True)
class MainEffects:
    """The changes from low to high of k factors."""

    estimates: Floats  # (k,)
    is_significant: Booleans  # (k,)
    # Both are (k,), and None unless replications show the noise.
    std_errors: Floats | None = None
    degrees_of_freedom: Floats | None = None
    # False if the rows cannot tell all the factors apart, so that few were assumed to matter.
    is_separable: bool = True


def estimate_main_effects(
    coded: Floats, outputs: Floats, noise: PureError | None, *, is_orthogonal: bool, folds: bool
) -> MainEffects:
    """Estimate and test the main effects.

    Parameters
    ----------
    coded : (n, k)
        The rows, in which every column varies.
    outputs : (n,)
        Their estimates, within ±2.
    noise
        The pure error, if there is any.
    is_orthogonal
        Whether the columns are known to be uncorrelated.
    folds
        Whether to take differences between mirror images, from which interactions of two factors
        and squares drop out.
    """
    (rows, width), outputs = coded.shape, outputs - outputs.mean()
    centered = coded - coded.mean(axis=0)
    if width > _MAX_FACTORS_TO_INVERT and 4 * rows >= 3 * width:
        weights = centered.T / (centered**2).sum(axis=0)[:, None]
        # What leaks between columns that are only nearly orthogonal counts as error.
        if not is_orthogonal:
            return replace(_tested(weights, outputs, None, 0.0, 0), is_separable=False)
        residuals = outputs - centered @ (weights @ outputs)
        return _tested(weights, outputs, noise, float(residuals @ residuals), rows - 1 - width)
    if rows <= width or np.linalg.matrix_rank(centered) < width:
        return _sparse_effects(coded, outputs)

    if folds and len(pairs := _mirror_pairs(coded)) >= width:
        first, second = pairs.T
        if np.linalg.matrix_rank(coded[first]) == width:
            inverse, halves = np.linalg.pinv(coded[first]), (outputs[first] - outputs[second]) / 2
            weights = np.zeros((width, rows))
            weights[:, first], weights[:, second] = inverse / 2, -inverse / 2
            residuals = halves - coded[first] @ (inverse @ halves)
            residual_sum = 2 * float(residuals @ residuals)
            return _tested(weights, outputs, noise, residual_sum, len(pairs) - width)

    model = _with_interactions(coded, outputs)
    inverse = np.asarray(np.linalg.pinv(model), dtype=float)
    residuals = outputs - model @ (inverse @ outputs)
    spare = rows - 1 - model.shape[1]
    return _tested(inverse[:width], outputs, noise, float(residuals @ residuals), spare)


def _tested(
    weights: Floats, outputs: Floats, noise: PureError | None, residual_sum: float, spare: int
) -> MainEffects:
    """Test the coefficients `weights` (k, n) @ `outputs`, with `spare` residual dimensions."""
    estimates, squares = 2 * weights @ outputs, 4 * weights**2
    level = FALSE_ALARM_RATE / len(estimates)
    contrasts = np.abs(estimates) / np.sqrt(squares.sum(axis=1))
    rounding = ROUNDING * len(outputs)
    is_nonzero = contrasts > rounding
    if noise is not None:
        variances = np.maximum(squares @ noise.variances, ROUNDING**2)
        # Satterthwaite's approximation, since the scenarios' variances may differ.
        spread = squares**2 @ (noise.variances**2 / noise.degrees_of_freedom)
        degrees = np.maximum(variances**2 / np.maximum(spread, 1e-9 * variances**2), 1)
        margins = scipy.stats.t.isf(level / 2, degrees) * np.sqrt(variances)
        is_significant = is_nonzero & (np.abs(estimates) > margins)
        return MainEffects(estimates, is_significant, np.sqrt(variances), degrees)

    # Noise leaves no effect at exactly 0, so several such effects show that there is none.
    if (~is_nonzero).sum() >= max(2, len(estimates) / 4):
        return MainEffects(estimates, is_nonzero)
    # The two tests share the error rate. Lenth's needs few effects, the other spare rows.
    share = 0.5 if spare else 1.0
    margin = _lenth_quantile(len(estimates), share) * float(_pseudo_std_error(contrasts))
    if spare:
        std_dev = (residual_sum / spare) ** 0.5
        margin = min(margin, float(scipy.stats.t.isf(share * level / 2, spare)) * std_dev)
    return MainEffects(estimates, is_nonzero & (contrasts > margin))


def _pseudo_std_error(sizes: Floats) -> Floats:
    """Lenth's robust scale of the sizes of contrasts (..., k), of which most are only error."""
    ordered = np.sort(sizes, axis=-1)
    is_small = ordered <= 2.5 * 1.5 * np.median(ordered, axis=-1, keepdims=True)
    counts = is_small.sum(axis=-1, keepdims=True)
    middle = np.concatenate([(counts - 1) // 2, counts // 2], axis=-1)
    return np.asarray(1.5 * np.take_along_axis(ordered, middle, axis=-1).mean(axis=-1))


@lru_cache(maxsize=256)
def _lenth_quantile(count: int, share: float) -> float:
    """The ratio to Lenth's scale that the largest of `count` errors rarely exceeds.

    His own approximation by Student's t is far too strict for few effects, so it is simulated.
    """
    rate = share * FALSE_ALARM_RATE
    if count > _MAX_SIMULATED_EFFECTS:
        return float(scipy.stats.t.isf(rate / count / 2, count / 3))
    sizes = np.abs(generator(0, "lenth", count).standard_normal((_LENTH_SIMULATIONS, count)))
    ratio = float(np.quantile(sizes.max(axis=1) / _pseudo_std_error(sizes), 1 - rate))
    # Of one or two effects, none can stand out from the others.
    return ratio if count > 2 else inf


def _mirror_pairs(coded: Floats) -> Integers:
    """The positions (p, 2) of rows that mirror each other."""
    signs = np.rint(coded).astype(np.int8)
    positions = {row.tobytes(): position for position, row in enumerate(signs)}
    pairs = [(at, positions.get((-row).tobytes(), -1)) for at, row in enumerate(signs)]
    return np.array([pair for pair in pairs if pair[0] < pair[1]], dtype=np.int64).reshape(-1, 2)


def _sparse_terms(coded: Floats, outputs: Floats) -> list[ProductTerm]:
    rows, width = coded.shape
    if rows < _MIN_SPARSE_ROWS:
        return []
    columns = CandidateColumns(coded, np.arange(width), np.zeros(rows, np.int64), is_noisy=False)
    return fit_sparse(columns, outputs, ROUNDING).terms


def _log_p_of_last(model: Floats, outputs: Floats) -> Floats:
    """For j = 1..p, the log p-value of the F test that the last j columns (n, p) add nothing."""
    basis = np.linalg.qr(model - model.mean(axis=0))[0]
    projections = basis.T @ outputs
    residual_sum = max(float(((outputs - basis @ projections) ** 2).sum()), ROUNDING**2)
    counts, spare = np.arange(1, model.shape[1] + 1), len(model) - 1 - model.shape[1]
    ratios = np.cumsum(projections[::-1] ** 2) / counts / (residual_sum / spare)
    return np.asarray(scipy.stats.f.logsf(ratios, counts, spare))


def _with_interactions(coded: Floats, outputs: Floats) -> Floats:
    """The centred columns, followed by the clear interactions that can be told from them."""
    model: Floats = coded - coded.mean(axis=0)
    if coded.size > _MAX_VALUES_FOR_INTERACTIONS or len(coded) < model.shape[1] + 3:
        return model
    selected = dict.fromkeys(
        columns
        for term in _sparse_terms(coded, outputs)
        for degree in (2, 3)
        for columns in combinations(columns_in([term]), degree)
    )
    largest = np.argsort(-np.abs(outputs @ model))[:3].tolist()
    for columns in [*selected, *combinations(sorted(largest), 2)]:
        product = coded[:, columns].prod(axis=1)
        wider = np.column_stack([model, product - product.mean()])
        if len(wider) < wider.shape[1] + 2 or np.linalg.matrix_rank(wider) < wider.shape[1]:
            continue
        if columns in selected or _log_p_of_last(wider, outputs)[0] < log(_INTERACTION_LEVEL):
            model = wider
    return model


def _significant_terms(coded: Floats, outputs: Floats) -> list[ProductTerm]:
    """The terms of a sparse fit, less the weakest ones that the search could find in noise.

    The weakest j terms must be significant together, after Bonferroni's correction for all the
    sets of j terms that could have been chosen. Each j has its own share of the error rate.
    """
    terms, width = _sparse_terms(coded, outputs), coded.shape[1]
    while terms:
        model = term_values(coded, terms)
        inverse = np.linalg.pinv(model - model.mean(axis=0))
        order = np.argsort(-np.abs(inverse @ outputs) / np.linalg.norm(inverse, axis=1))
        terms = [terms[at] for at in order]
        counts = range(1, len(terms) + 1)
        choices = np.array([log(comb(max(width, j), j) * j * (j + 1)) for j in counts])
        # Each further part of a product is one of k columns, taken in one of three ways.
        choices += np.cumsum([len(term) - 1 for term in reversed(terms)]) * log(3 * width)
        if (_log_p_of_last(model[:, order], outputs) + choices < log(FALSE_ALARM_RATE)).all():
            break
        terms.pop()
    return terms


def _sparse_effects(coded: Floats, outputs: Floats) -> MainEffects:
    """The effects in a sparse fit, each with the other factors at their centre."""
    width = coded.shape[1]
    estimates = np.zeros(width)
    if terms := _significant_terms(coded, outputs):
        model = term_values(coded, terms)
        coefficients = np.linalg.lstsq(model - model.mean(axis=0), outputs)[0]
        for column in columns_in(terms):
            ends = np.zeros((2, width))
            ends[:, column] = -1, 1
            low, high = term_values(ends, terms) @ coefficients
            estimates[column] = high - low
    return MainEffects(estimates, np.abs(estimates) > ROUNDING, is_separable=False)

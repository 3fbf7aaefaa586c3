"""The terms of a polynomial and their model matrix, for regression and for optimal designs."""

from collections.abc import Sequence
from itertools import combinations, product
from math import prod
from typing import Annotated, Literal, NamedTuple, TypeAlias, get_args

import numpy as np
from pydantic import Field

from doeservice.engine.core.errors import InputError
from doeservice.engine.core.schema import Floats, Name
from doeservice.engine.study.factors import Value
from doeservice.engine.study.space import Space

MAX_DEGREE = 30

# Each family holds the terms of the one before.
TermFamily: TypeAlias = Literal["linear", "interactions", "quadratic"]
TERM_FAMILIES: tuple[TermFamily, ...] = get_args(TermFamily)
# Terms as a user asks for them: a family, or products of factor names.
TermChoice: TypeAlias = TermFamily | list[Annotated[list[Name], Field(max_length=MAX_DEGREE)]]
Units: TypeAlias = Literal["coded", "natural"]
# The positions of the factors that are multiplied. The intercept is ().
Term: TypeAlias = tuple[int, ...]


class Column(NamedTuple):
    """A column of the model matrix. A term has several if a factor has over two levels."""

    term: Term
    # For each factor of the term: the number of a level if it is categorical, and otherwise 0.
    levels: tuple[int, ...]


def count_columns(space: Space, choice: TermChoice, intercept: bool) -> int:
    """The width of the model matrix, without listing what may be millions of terms."""
    widths = [len(_contrasts(space, factor)) for factor in range(len(space))]
    if isinstance(choice, list):
        terms = expand_terms(space, choice, intercept)
        return sum(prod(widths[factor] for factor in term) for term in terms)
    count = intercept + sum(widths) - len(_redundant_factors(space, intercept))
    if space.equalities and choice != "linear":
        # The products among the factors in equalities are listed, and the others are counted.
        equalities, outside = space.equalities, np.array(widths)[~space.equalities.involves]
        free_count = int(equalities.involves.sum()) - len(equalities)
        count += int(free_count * outside.sum() + (outside.sum() ** 2 - outside @ outside) // 2)
        if choice == "quadratic":
            count += int((~space.is_categorical & ~equalities.involves).sum())
        return count + len(_tied_products(space, choice))
    if choice != "linear":
        count += (sum(widths) ** 2 - sum(width**2 for width in widths)) // 2
    if choice == "quadratic":
        count += int((~space.is_categorical).sum())
    return count


def expand_terms(space: Space, choice: TermChoice, intercept: bool) -> list[Term]:
    """The intercept, then the user's products, or else main effects, interactions and squares.

    A family leaves out the terms that the equalities make redundant. For a mixture in natural units
    and without an intercept, what remains is the canonical polynomial of Scheffé (1958).
    """
    terms: list[Term] = [()] if intercept else []
    if isinstance(choice, list):
        terms += _listed_terms(space, choice, intercept)
        if not terms:
            raise InputError("The model is empty; list a term or keep the intercept.", ("terms",))
        return terms
    factors = range(len(space))
    redundant = _redundant_factors(space, intercept)
    terms += [(factor,) for factor in factors if factor not in redundant]
    if choice == "linear":
        return terms
    products: list[Term] = list(combinations(factors, 2))
    if choice == "quadratic":
        products += [(factor, factor) for factor in factors if not space.is_categorical[factor]]
    tied = _tied_products(space, choice)
    involves, is_free = space.equalities.involves.tolist(), space.equalities.is_free.tolist()
    for first, second in products:
        is_within = involves[first] and involves[second]
        if (first, second) in tied if is_within else is_free[first] and is_free[second]:
            terms.append((first, second))
    return terms


def columns_of(space: Space, terms: Sequence[Term]) -> list[Column]:
    """The q columns of the terms, in their order."""
    return [
        Column(term, levels)
        for term in terms
        for levels in product(*(_contrasts(space, factor) for factor in term))
    ]


def model_matrix(space: Space, columns: Sequence[Column], points: Floats, units: Units) -> Floats:
    """Build the model matrix X of a polynomial.

    A categorical factor has effect coding: a column for each level but the first, which is +1 at
    that level and -1 at the first. Its coefficient is the level's distance from the mean of all
    levels.

    Parameters
    ----------
    space
        The k factors.
    columns
        The q columns, from `columns_of`.
    points : (n, k)
        The points in natural units.
    units
        The units in which numeric factors enter the polynomial.

    Returns
    -------
    (n, q)
        The matrix. An entry that overflows is infinite or NaN.
    """
    matrix = np.ones((len(points), len(columns)), order="F")
    with np.errstate(over="ignore", invalid="ignore"):
        values = _in_units(space, points, units)
        for position, column in enumerate(columns):
            for factor, level in zip(column.term, column.levels, strict=True):
                if level:
                    numbers = points[:, factor]
                    matrix[:, position] *= 1.0 * (numbers == level) - (numbers == 0)
                else:
                    matrix[:, position] *= values[:, factor]
    return matrix


def factor_names(space: Space, term: Term) -> list[str]:
    return [space.names[factor] for factor in term]


def level_names(space: Space, column: Column) -> dict[str, Value]:
    """The levels that tell a column from the others of its term."""
    return {
        space.names[factor]: space.factors[factor].to_value(level)
        for factor, level in zip(column.term, column.levels, strict=True)
        if len(_contrasts(space, factor)) > 1
    }


def describe(space: Space, term: Term) -> str:
    """A term in a message: ``'a' × 'b'``."""
    return " × ".join(map(repr, factor_names(space, term))) or "the intercept"


def _redundant_factors(space: Space, intercept: bool) -> set[int]:
    """The dependent factors. Without an intercept, one of them stays to take its place."""
    dependent, targets = space.equalities.dependent, space.equalities.targets
    stand_ins = [] if intercept else dependent[targets != 0][:1].tolist()
    return set(dependent.tolist()).difference(stand_ins)


def _tied_products(space: Space, family: TermFamily) -> set[Term]:
    """The second-order terms among the factors in equalities, without the redundant ones.

    The products of two free factors are independent. Any other term can add only a combination of
    the free factors' squares, and stays if that is a new one. Products come before squares.
    """
    equalities, widths = space.equalities, space.high - space.low
    involved = np.flatnonzero(equalities.involves).tolist()
    if not involved:
        return set()
    is_free = equalities.is_free
    slopes = (equalities.slopes * widths[is_free])[:, equalities.involves[is_free]]
    pairs: list[Term] = list(combinations(involved, 2))
    kept = {pair for pair in pairs if is_free[pair[0]] and is_free[pair[1]]}
    squares = [(factor, factor) for factor in involved] if family == "quadratic" else []
    basis = np.empty((0, slopes.shape[1]))
    for first, second in [pair for pair in pairs if pair not in kept] + squares:
        added = slopes[first] * slopes[second]
        new = added - (basis @ added) @ basis
        if (length := np.linalg.norm(new)) > 1e-9 * np.linalg.norm(added):
            basis = np.vstack([basis, new / length])
            kept.add((first, second))
    return kept


def _contrasts(space: Space, factor: int) -> range:
    return range(1, int(space.level_counts[factor])) if space.is_categorical[factor] else range(1)


def _in_units(space: Space, points: Floats, units: Units) -> Floats:
    if units == "natural":
        return np.log(points, out=points.astype(float), where=space.is_log)
    coded = space.to_coded(points)
    # A centre point is coded as 0 only up to rounding, which must not pass for information.
    return np.where(np.abs(coded) < 1e-14, 0.0, coded)


def _listed_terms(space: Space, products: list[list[str]], intercept: bool) -> list[Term]:
    terms: dict[Term, Term] = {}
    for position, names in enumerate(products):
        try:
            term = _parse_term(space, names)
            if not term and not intercept:
                raise InputError(
                    "The term [] is the intercept, but `intercept` is false; drop one."
                )
            if tuple(sorted(term)) in terms:
                raise InputError(f"The terms have {describe(space, term)} twice; list it once.")
        except InputError as error:
            raise error.within("terms", position) from None
        terms[tuple(sorted(term))] = term
    return [term for term in terms.values() if term]


def _parse_term(space: Space, names: list[str]) -> Term:
    term = tuple(space.column(name) for name in names)
    for factor in term:
        if space.is_categorical[factor] and term.count(factor) > 1:
            raise InputError(
                f"The term {describe(space, term)} cannot be estimated: {space.names[factor]!r} "
                "is categorical, so it has no powers. Name it once in a term."
            )
    return term

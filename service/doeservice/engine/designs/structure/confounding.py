"""The resolution, word length pattern and aliases of a two-level design, regular or not."""

from collections.abc import Iterator
from itertools import combinations, islice, takewhile
from math import comb
from typing import Literal

import numpy as np
from pydantic import Field

from doeservice.engine.core.schema import Floats, Integers, Report
from doeservice.engine.designs.structure.estimability import resolution_by_rank
from doeservice.engine.designs.structure.regular import Fraction, SignedTerm
from doeservice.engine.study.space import Space
from doeservice.engine.study.terms import factor_names

_MAX_IRREGULAR_ROWS = 2_300
_MAX_WORD_LENGTHS = 64
_MAX_EXACT_COUNT = 2**53
_MAX_EXPANDED_GENERATORS = 10
_MAX_ALIAS_TERMS = 5_000
_MAX_ALIAS_FACTORS = 2_500

_MAX_PRODUCTS = 3 * 10**9
_MAX_SUBSETS = 200_000
_BLOCK_VALUES = 500_000


class Word(Report):
    """A product of factors in coded units, with a sign."""

    factors: list[str]
    sign: Literal["+", "-"]


class Confounding(Report):
    """The measures of a two-level design, centre points aside. Null for any other design."""

    resolution: int | None = Field(
        default=None,
        description=(
            "For a two-level design: with 3 it estimates main effects, with 4 it keeps them clear "
            "of two-factor interactions, and with 5 it estimates those too. It is `strength` + 1, "
            "or found by rank if the design is not orthogonal. Null for a full factorial, which "
            "confounds nothing."
        ),
    )
    strength: int | None = Field(
        default=None,
        description=(
            "For a two-level design: every set of this many factors takes all its combinations "
            "equally often. It is the number of factors for a full factorial."
        ),
    )
    generalized_resolution: float | None = Field(
        default=None,
        description=(
            "`strength` + 2, less the largest absolute mean of a product of `strength` + 1 "
            "factors. It is above `strength` + 1 where the worst aliasing is only partial."
        ),
    )
    regular: bool | None = Field(
        default=None,
        description="For a two-level design: any two effects are orthogonal or fully aliased.",
    )
    word_length_pattern: list[int | float] | None = Field(
        default=None,
        description=(
            "The number of words of length 1, 2, 3, ... in the defining relation. In a design "
            "that is not regular, each product of factors counts for the square of its mean."
        ),
    )
    generators: dict[str, Word] | None = Field(
        default=None,
        description="For a regular design: the product that each factor outside the base equals.",
    )
    defining_relation: list[Word] | None = Field(
        default=None,
        description=(
            "For a regular design: the products that are the same in every row, shortest first. "
            "Null past 1,023 words; they are all the products of the `generators`."
        ),
    )
    aliases: list[list[list[str]]] | None = Field(
        default=None,
        description=(
            "For a regular design: the chains of main effects and two-factor interactions that "
            "cannot be told apart. A term is a list of factor names."
        ),
    )


def confounding_of(space: Space, matrix: Floats) -> tuple[Confounding, list[str]]:
    """Measure which effects a two-level design confounds.

    A nonregular design gets the generalized resolution of Deng and Tang (1999), and the generalized
    word length pattern of Tang and Deng (1999).

    Parameters
    ----------
    space
        The k factors, whose names appear in the result.
    matrix : (n, k)
        The design as ±1, without centre points.

    Returns
    -------
    confounding
        The measures.
    warnings
        Which measures were shortened or skipped because the design is large.
    """
    fraction = Fraction.recognize(matrix)
    if fraction is None and len(matrix) > _MAX_IRREGULAR_ROWS:
        return Confounding(regular=False), ["The design is too large to measure its resolution."]

    counts = distance_counts(matrix, is_regular=fraction is not None)
    strength = sum(1 for _ in takewhile(lambda count: count == 0, word_counts(counts)))
    exact = takewhile(lambda count: count <= _MAX_EXACT_COUNT, word_counts(counts))
    pattern = list(islice(exact, _MAX_WORD_LENGTHS))
    cuts = [f"`word_length_pattern` stops at length {len(pattern)}"] * (len(pattern) < len(space))

    resolution = None if strength == len(space) else strength + 1
    if fraction is None:
        own, left_out = _irregular(matrix, strength)
    else:
        own, left_out = _regular(space, fraction, resolution)
    measures = own.model_copy(update={"strength": strength, "word_length_pattern": pattern})
    cuts += left_out
    return measures, [f"The design is large, so {'; '.join(cuts)}."] if cuts else []


def distance_counts(matrix: Floats, is_regular: bool) -> Integers:
    """How often two rows of a matrix (n, k) of ±1 differ in 0, 1, ..., k places.

    A regular fraction looks the same from every row, so its first row stands for all.
    """
    factor_count = matrix.shape[1]
    products = (matrix[:1] if is_regular else matrix) @ matrix.T
    distances = (factor_count - products.astype(np.int64).ravel()) // 2
    return np.bincount(distances, minlength=factor_count + 1)


def word_counts(counts: Integers) -> Iterator[int | float]:
    """A_1, ..., A_k from `distance_counts`, by the MacWilliams identities.

    A_j is the mean over pairs of rows of the Krawtchouk polynomial K_j at their distance. It
    equals the sum, over all products of j columns, of the squared mean of that product.
    """
    k, total = len(counts) - 1, int(counts.sum())
    distances = np.flatnonzero(counts)
    # Python's integers, because the terms are huge and nearly cancel.
    weights, slopes = counts[distances].astype(object), (k - 2 * distances).astype(object)
    previous, current = np.ones_like(slopes), slopes
    for j in range(1, k + 1):
        scaled = int(weights @ current)
        yield scaled / total if scaled % total else scaled // total
        previous, current = current, (slopes * current - (k - j + 1) * previous) // (j + 1)


def max_aliasing(matrix: Floats, length: int) -> float | None:
    """The largest absolute mean of a product of `length` columns, unless there are too many."""
    size, factor_count = matrix.shape
    subset_count = comb(factor_count, length - 1)
    if subset_count > _MAX_SUBSETS or subset_count * matrix.size > _MAX_PRODUCTS:
        return None
    columns, largest = np.ascontiguousarray(matrix.T), 0.0
    subsets = combinations(range(factor_count), length - 1)
    while block := list(islice(subsets, max(_BLOCK_VALUES // (size * length), 1))):
        indices = np.array(block, dtype=np.int64)
        sums = columns[indices].prod(axis=1) @ matrix
        np.put_along_axis(sums, indices, 0, axis=1)
        largest = max(largest, float(np.abs(sums).max()))
    return largest / len(matrix)


def _irregular(matrix: Floats, strength: int) -> tuple[Confounding, list[str]]:
    by_rank = resolution_by_rank(matrix) if strength < 2 else None
    aliasing = max_aliasing(matrix, strength + 1)
    measures = Confounding(
        regular=False,
        resolution=by_rank or strength + 1,
        generalized_resolution=None if aliasing is None else strength + 2 - aliasing,
    )
    return measures, ["`generalized_resolution` is not measured"] if aliasing is None else []


def _regular(
    space: Space, fraction: Fraction, resolution: int | None
) -> tuple[Confounding, list[str]]:
    def word(signed: SignedTerm) -> Word:
        return Word(factors=factor_names(space, signed[1]), sign="+" if signed[0] > 0 else "-")

    generators, cuts = fraction.generators(), []
    relation = aliases = None
    if len(generators) <= _MAX_EXPANDED_GENERATORS:
        relation = [word(each) for each in fraction.words()]
    else:
        cuts.append("`defining_relation` is given only by its `generators`")
    if len(space) <= _MAX_ALIAS_FACTORS:
        chains, is_complete = fraction.alias_chains(_MAX_ALIAS_TERMS)
        aliases = [[factor_names(space, term) for term in chain] for chain in chains]
        cuts += [] if is_complete else [f"`aliases` has only the first {len(chains):,} chains"]
    else:
        cuts.append("`aliases` are not listed")
    measures = Confounding(
        regular=True,
        resolution=resolution,
        generalized_resolution=resolution,
        generators={space.names[column]: word(each) for column, each in generators.items()},
        defining_relation=relation,
        aliases=aliases,
    )
    return measures, cuts

"""Rank correlations among uncertain factors, and the check that they can all hold at once."""

from collections.abc import Callable, Iterable, Sequence
from typing import Annotated, TypeAlias

import numpy as np
from pydantic import Field

from doeservice.engine.core.errors import InputError, listing
from doeservice.engine.core.schema import Floats, Integers, Name, Options
from doeservice.engine.study.space import Space

MAX_CORRELATED_FACTORS = 100
_ROUNDING = 1e-9


class RankCorrelation(Options):
    """How strongly two uncertain factors vary together."""

    factors: list[Name] = Field(
        min_length=2,
        max_length=2,
        description="Two factors that are not categorical.",
        examples=[["traffic", "servers"]],
    )
    rank_correlation: float = Field(
        ge=-1,
        le=1,
        description="Spearman's coefficient. A pair that is not listed has 0.",
        examples=[0.6],
    )


Correlations: TypeAlias = Annotated[list[RankCorrelation], Field(max_length=1_000)]


def check_correlations(space: Space, correlations: Sequence[RankCorrelation]) -> None:
    """Refuse pairs that make no sense, and correlations that contradict each other."""
    seen: set[frozenset[str]] = set()
    for position, correlation in enumerate(correlations):
        try:
            _check_pair(space, correlation, seen)
        except InputError as error:
            raise error.within("correlations", position, "factors") from None
        seen.add(frozenset(correlation.factors))
    columns, matrix = rank_matrix(space, correlations)
    if conflict := conflicting(matrix, _is_possible):
        names = [space.names[column] for column in columns[conflict]]
        raise InputError(
            f"The rank correlations among {listing(names)} cannot all hold at once. "
            + _remedy(names, matrix[np.ix_(conflict, conflict)], seen),
            ("correlations",),
        )


def rank_matrix(space: Space, correlations: Sequence[RankCorrelation]) -> tuple[Integers, Floats]:
    """The columns (c,) of the correlated factors, and their rank correlations (c, c)."""
    stated = [each for each in correlations if each.rank_correlation]
    pairs = np.array([[space.columns[name] for name in each.factors] for each in stated], np.int64)
    columns = np.unique(pairs)
    if len(columns) > MAX_CORRELATED_FACTORS:
        raise InputError(
            f"Up to {MAX_CORRELATED_FACTORS} factors can be correlated, not {len(columns):,}. "
            "Leave out the weakest correlations.",
            ("correlations",),
        )
    matrix = np.eye(len(columns))
    for (first, second), each in zip(columns.searchsorted(pairs), stated, strict=True):
        matrix[first, second] = matrix[second, first] = each.rank_correlation
    return columns, matrix


def conflicting(matrix: Floats, is_possible: Callable[[Floats], bool]) -> list[int]:
    """Rows that are impossible together, but possible without any one of them; or none."""
    rows = list(range(len(matrix)))
    if not rows or is_possible(matrix):
        return []
    for row in reversed(range(len(matrix))):
        rest = [each for each in rows if each != row]
        if not is_possible(matrix[np.ix_(rest, rest)]):
            rows = rest
    return rows


def linked_sets(space: Space, links: Iterable[Iterable[str]]) -> list[list[str]]:
    """The sets of factors that the links join, directly or through others, in the space's order."""
    sets: list[set[str]] = []
    for link in map(set, links):
        joined = link.union(*(each for each in sets if each & link))
        sets = [each for each in sets if not each & link] + [joined]
    ordered = sorted(sorted(map(space.column, each)) for each in sets)
    return [[space.names[column] for column in columns] for columns in ordered]


def _check_pair(space: Space, correlation: RankCorrelation, seen: set[frozenset[str]]) -> None:
    first, second = correlation.factors
    for name in correlation.factors:
        column = space.column(name)
        if space.is_categorical[column]:
            raise InputError(
                f"Factor {name!r} is categorical, so it has no ranks to correlate. If its levels "
                "have an order, give them as numbers in `values`."
            )
        if correlation.rank_correlation and space.equalities.involves[column]:
            raise InputError(
                f"Factor {name!r} is in an equality, which already decides how it varies with "
                "others. Drop its correlation or the equality."
            )
    if first == second:
        raise InputError(f"A correlation needs two different factors, not {first!r} twice.")
    if frozenset(correlation.factors) in seen:
        raise InputError(f"The pair {first!r} and {second!r} is listed twice; list it once.")


def _is_possible(matrix: Floats) -> bool:
    return bool(np.linalg.eigvalsh(matrix)[0] >= -_ROUNDING)


def _remedy(names: list[str], matrix: Floats, listed: set[frozenset[str]]) -> str:
    """Name the range that one pair could have, given the others; if possible, an unlisted pair."""
    pairs = [(first, second) for second in range(len(names)) for first in range(second)]
    unlisted = [pair for pair in pairs if {names[each] for each in pair} not in listed]
    pair = np.array((unlisted or pairs)[-1])
    rest = np.delete(np.arange(len(names)), pair)
    shared = matrix[np.ix_(pair, rest)]
    explained = shared @ np.linalg.pinv(matrix[np.ix_(rest, rest)]) @ shared.T
    reach = np.sqrt((1 - explained.diagonal()).clip(min=0).prod())
    return "A pair that is not listed has 0. " * bool(unlisted) + (
        f"Weaken them, or give {names[pair[0]]!r} and {names[pair[1]]!r} a rank correlation "
        f"between {explained[0, 1] - reach:.3g} and {explained[0, 1] + reach:.3g}."
    )

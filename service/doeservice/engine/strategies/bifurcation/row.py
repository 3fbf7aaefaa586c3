"""The order in which the factors stand, and the groups into which it may be cut.

A *block* is a stretch of the row whose factors, when switched on, all move each response the same
way. Effects cannot cancel within it, and one set of scenarios serves every response.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping
from itertools import accumulate, pairwise
from math import sqrt
from typing import NamedTuple, TypeAlias

import numpy as np

from doeservice.engine.scaling import EPSILON
from doeservice.engine.schema import Booleans, Floats
from doeservice.engine.study import Study

# For each response: 1 if it rises, -1 if it falls, 0 if that is not known.
Signs: TypeAlias = tuple[int, ...]

_AS_NUMBER = {"+": 1, "-": -1, "unknown": 0}


class Group(NamedTuple):
    """The factors from place `start` in the row up to, but without, place `end`."""

    start: int
    end: int

    @property
    def size(self) -> int:
        return self.end - self.start


class Row:
    """The factors block by block. One with an unknown sign is a block of its own, at the end.

    Within a block they keep the user's order, except that those with a guess come last, the
    largest at the very end: the last part of a split is the smaller one.
    """

    def __init__(self, study: Study, guesses: Mapping[str, float]) -> None:
        self.space = study.space
        self._lowers, blocks = _blocks(study)
        if guesses:
            for _, columns in blocks:
                columns.sort(key=lambda column: guesses.get(self.space.names[column], 0.0))
        # The factor at each place.
        self.order = [column for _, columns in blocks for column in columns]
        self.whole = Group(0, len(self.order))
        # The cuts around the blocks, the two ends of the row included.
        self.borders = [0, *accumulate(len(columns) for _, columns in blocks)]
        self._signs = [signs for signs, _ in blocks]
        self._places = np.argsort(self.order)
        # A simulator's sum over k factors gathers rounding errors like a random walk, and its
        # terms may be far larger than the output that is left of them.
        self.relative_rounding = (4 + 2 * sqrt(self.whole.size)) * EPSILON

    @property
    def blocks(self) -> list[Group]:
        return [Group(start, end) for start, end in pairwise(self.borders)]

    def name(self, place: int) -> str:
        return self.space.names[self.order[place]]

    def direction(self, place: int) -> int:
        """1 if switching a factor on takes it from low to high, and -1 if from high to low."""
        return -1 if self._lowers[self.order[place]] else 1

    def point(self, cut: int, mirrored: bool) -> Floats:
        is_on = (self._places < cut) != mirrored
        return np.where(is_on != self._lowers, self.space.high, self.space.low)

    def signs(self, group: Group) -> Signs:
        """How switching the group on moves each response; 0 also where its factors disagree."""
        first, after = self.block_at(group.start), bisect_left(self.borders, group.end)
        if after - first == 1:
            return self._signs[first]
        by_response = zip(*self._signs[first:after], strict=True)
        return tuple(signs[0] if len(set(signs)) == 1 else 0 for signs in by_response)

    def is_signed(self, group: Group) -> bool:
        """Whether effects cannot cancel within the group, for any response."""
        return all(self.signs(group))

    def best_cut(self, group: Group) -> int:
        """Where to split: between blocks, or else at the roundest place in binary.

        A first part whose size is a power of two takes the fewest scenarios, and a group that has
        been put together from smaller ones comes apart at the cuts that exist already.
        """
        if borders := between(self.borders, group):
            return borders[len(borders) // 2]
        origin = self.borders[self.block_at(group.start)]
        first, last = group.start - origin, group.end - 1 - origin
        zeros = (first ^ last).bit_length() - 1
        return origin + (last >> zeros << zeros)

    def possible_cuts(self, group: Group) -> Iterator[int]:
        """The best cut, then others in case it is lost.

        They lie ever further off, since scenarios that differ little tend to fail together.
        """
        best = self.best_cut(group)
        yield best
        for power in range(group.size.bit_length()):
            yield max(best - 2**power, group.start + 1)
            yield min(best + 2**power, group.end - 1)

    def describe(self, group: Group) -> str:
        first, last = self.name(group.start), self.name(group.end - 1)
        if group.size == 1:
            return f"factor {first!r}"
        return f"the {group.size:,} factors from {first!r} to {last!r}"

    def block_at(self, place: int) -> int:
        return bisect_right(self.borders, place) - 1


def between(cuts: list[int], group: Group) -> list[int]:
    """Those of the sorted cuts that would split the group."""
    return cuts[bisect_right(cuts, group.start) : bisect_left(cuts, group.end)]


def _blocks(study: Study) -> tuple[Booleans, list[tuple[Signs, list[int]]]]:
    """Which factors are on at `low`, shape (k,), and each block's signs and factors.

    A factor is on at the level that raises the first response for which its sign is known.
    """
    names = [response.name for response in study.responses]
    declared: dict[str | tuple[str, ...], list[int]] = {}
    for column, factor in enumerate(study.factors):
        sign = factor.sign
        key = sign if isinstance(sign, str) else tuple(map(factor.sign_for, names))
        declared.setdefault(key, []).append(column)

    lowers = np.zeros(len(study.factors), dtype=bool)
    alike: dict[Signs, list[int]] = {}
    for words, columns in declared.items():
        each = [words] * len(names) if isinstance(words, str) else words
        signs = [_AS_NUMBER[word] for word in each]
        direction = next(filter(None, signs), 1)
        lowers[columns] = direction < 0
        alike.setdefault(tuple(direction * sign for sign in signs), []).extend(columns)

    together = [(signs, sorted(columns)) for signs, columns in alike.items() if all(signs)]
    apart = [
        (signs, [column])
        for signs, columns in alike.items()
        if not all(signs)
        for column in columns
    ]
    return lowers, together + apart

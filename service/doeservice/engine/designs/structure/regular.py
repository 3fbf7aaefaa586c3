"""Regular two-level fractions, in which every column is a product of a few base columns."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from doeservice.engine.core.schema import Floats, Integers
from doeservice.engine.study.terms import Term

# A sign, and the factors whose product has that sign in every row.
SignedTerm = tuple[int, Term]


@dataclass(frozen=True)
class Fraction:
    """A 2^(k-p) design. Column j is `signs[j]` times the base columns whose bits `masks[j]` has."""

    masks: Integers
    signs: Integers

    @classmethod
    def principal(cls, masks: Integers) -> Self:
        """The fraction whose generators are all positive."""
        return cls(masks, np.ones_like(masks))

    @classmethod
    def recognize(cls, matrix: Floats) -> Self | None:
        """The fraction that a matrix (n, k) of ±1 holds once or more, in any order, if any.

        By elimination over GF(2), in which a column is an integer with a bit for each row.
        """
        changes = np.packbits(matrix != matrix[0], axis=0).T
        pivots: list[tuple[int, int]] = []
        base: list[int] = []
        masks = []
        for column, packed in enumerate(changes):
            rest, mask = int.from_bytes(packed.tobytes()), 0
            for pivot, pivot_mask in pivots:
                if rest ^ pivot < rest:
                    rest, mask = rest ^ pivot, mask ^ pivot_mask
            if rest:
                own_bit = 1 << len(base)
                if 2 * own_bit > len(matrix):
                    return None
                pivots.append((rest, mask ^ own_bit))
                base.append(column)
                mask = own_bit
            masks.append(mask)
        low_bits = (matrix[:, base] < 0) @ (1 << np.arange(len(base)))
        if np.ptp(np.bincount(low_bits, minlength=1 << len(base))) > 0:
            return None
        products = signs_of(low_bits[:1], np.array(masks))[0]
        return cls(np.array(masks), (matrix[0] * products).astype(np.int64))

    @property
    def size(self) -> int:
        return 1 << int(self.masks.max()).bit_length()

    def matrix(self) -> Floats:
        """The rows (n, k) in standard order: base columns start low, and the first is fastest."""
        return signs_of(np.arange(self.size)[::-1], self.masks) * self.signs

    def generators(self) -> dict[int, SignedTerm]:
        """For each column outside the base, the product of base columns that it equals."""
        masks: list[int] = self.masks.tolist()
        base = [masks.index(1 << bit) for bit in range(self.size.bit_length() - 1)]
        return {
            column: (
                int(self.signs[column]),
                tuple(factor for bit, factor in enumerate(base) if mask >> bit & 1),
            )
            for column, mask in enumerate(masks)
            if column not in base
        }

    def words(self) -> list[SignedTerm]:
        """The defining relation: all 2^p - 1 products of generators, the shortest first."""
        words: list[tuple[int, frozenset[int]]] = [(1, frozenset())]
        for column, (sign, product) in self.generators().items():
            generator = {column, *product}
            words += [(sign * other, factors ^ generator) for other, factors in words]
        terms = [(sign, tuple(sorted(factors))) for sign, factors in words[1:]]
        return sorted(terms, key=lambda word: (len(word[1]), word[1]))

    def alias_chains(self, max_terms: int) -> tuple[list[list[Term]], bool]:
        """Sets of terms up to order two that share a column, and whether that is all of them."""
        count = len(self.masks)
        first, second = np.triu_indices(count, 1)
        columns = np.concatenate([[0], self.masks, self.masks[first] ^ self.masks[second]])

        def term(index: int) -> Term:
            pair = index - count - 1
            if pair >= 0:
                return int(first[pair]), int(second[pair])
            return (index - 1,) if index else ()

        shared, starts, lengths = np.unique(columns, return_index=True, return_counts=True)
        order = np.argsort(starts)
        order = order[lengths[order] > 1]
        listed = order[np.cumsum(lengths[order]) <= max_terms]
        chains: dict[int, list[Term]] = {column: [] for column in shared[listed].tolist()}
        for index in np.flatnonzero(np.isin(columns, shared[listed])).tolist():
            chains[int(columns[index])].append(term(index))
        return list(chains.values()), len(listed) == len(order)


def signs_of(rows: Integers, masks: Integers) -> Floats:
    """Entries (n, k) of Sylvester's Hadamard matrix: -1 where an odd number of bits is shared."""
    return np.where(np.bitwise_count(rows[:, None] & masks) & 1, -1.0, 1.0)

"""The polynomial around which the process varies."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg

from doeservice.engine.errors import InputError
from doeservice.engine.schema import Floats, PlainData
from doeservice.engine.space import Space
from doeservice.engine.terms import Column, TermChoice, columns_of, describe, expand_terms

# Far outside the ranges a term stops growing here, so that its square stays finite.
_LARGEST_TERM = 1e100
# A column with less than this share of its length apart from the earlier ones repeats them.
_ALIASED = 1e-7


@dataclass(frozen=True)
class Trend:
    """q columns, the intercept first. By default it is the only one."""

    columns: tuple[Column, ...] = (Column((), ()),)

    @classmethod
    def of(cls, space: Space, terms: TermChoice, inputs: Floats) -> Self:
        """The trend that a user asked for, if the inputs (n, k) can estimate it; n ≥ q."""
        trend = cls(tuple(columns_of(space, expand_terms(space, terms, intercept=True))))
        basis = trend.basis(inputs)
        own_parts = np.abs(linalg.qr(basis, mode="r")[0].diagonal())
        lengths = np.maximum(np.linalg.norm(basis, axis=0), _ALIASED)
        if len(aliased := np.flatnonzero(own_parts <= _ALIASED * lengths)):
            raise InputError(
                f"The trend's term {describe(space, trend.columns[aliased[0]].term)} cannot be "
                "estimated: in these scenarios it repeats other terms. Drop it, or add scenarios "
                "with other values of its factors.",
                ("trend",),
            )
        return trend

    def __len__(self) -> int:
        return len(self.columns)

    def basis(self, inputs: Floats) -> Floats:
        """The model matrix (m, q) in coded units. A saved model needs no `Space` for it."""
        matrix = np.ones((len(inputs), len(self)), order="F")
        for position, column in enumerate(self.columns):
            for factor, level in zip(column.term, column.levels, strict=True):
                values = inputs[:, factor]
                coded = 1.0 * (values == level) - (values == 0) if level else 2 * values
                product = matrix[:, position] * coded.clip(-_LARGEST_TERM, _LARGEST_TERM)
                matrix[:, position] = product.clip(-_LARGEST_TERM, _LARGEST_TERM)
        return matrix

    def to_plain(self) -> list[PlainData]:
        return [{"factors": list(term), "levels": list(levels)} for term, levels in self.columns]

    @classmethod
    def from_plain(cls, plain: list[PlainData]) -> Self:
        return cls(tuple(Column(tuple(each["factors"]), tuple(each["levels"])) for each in plain))

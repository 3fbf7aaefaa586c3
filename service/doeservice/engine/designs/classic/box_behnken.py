"""The three-level designs of Box and Behnken (1960).

Each block of factors runs through a two-level factorial, while the other factors stay at the
centre.
"""

from itertools import combinations, product
from math import comb
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from doeservice.engine.core.errors import InputError
from doeservice.engine.core.schema import CountOrZero, Floats
from doeservice.engine.designs.base import Design, OneShotDesign
from doeservice.engine.designs.two_level import (
    measured_design,
)
from doeservice.engine.study import Study

# The factors that leave the centre together.
_Block = tuple[int, ...]

# For each number of factors, a block whose cyclic shifts contain every pair of factors. The table
# is printed by scripts/box_behnken_blocks.py.
_FIRST_BLOCKS: dict[int, _Block] = {
    6: (0, 1, 3),
    7: (0, 1, 3),
    10: (0, 1, 3, 5),
    11: (0, 1, 2, 4, 7),
    12: (0, 1, 3, 7),
    13: (0, 1, 3, 9),
    14: (0, 1, 4, 6, 8),
    15: (0, 1, 2, 4, 7),
    16: (0, 1, 2, 6, 9),
    17: (0, 1, 2, 4, 12),
    18: (0, 1, 2, 5, 11),
    19: (0, 1, 2, 6, 9),
    20: (0, 1, 2, 4, 12, 15),
    21: (0, 1, 4, 14, 16),
    22: (0, 1, 3, 4, 9, 11),
    23: (0, 1, 2, 4, 8, 13),
    24: (0, 1, 2, 4, 13, 18),
    25: (0, 1, 3, 7, 10, 15),
    26: (0, 1, 2, 5, 9, 15),
    27: (0, 1, 2, 6, 9, 16),
    28: (0, 1, 4, 15, 20, 22),
    31: (0, 1, 3, 8, 12, 18),
}
# Half of a factorial in this many factors or more still has resolution V.
_MIN_TO_HALVE = 5
_MAX_USUAL_FACTORS = 13
_MAX_QUICK_FACTORS = 16


class BoxBehnken(OneShotDesign):
    """Estimate a quadratic polynomial with three levels per factor, and without any corner.

    It suits a simulator that fails when all factors are extreme at once.
    """

    proper_name: ClassVar[str | None] = "Box-Behnken"

    method: Literal["box_behnken"] = Field(
        default="box_behnken", description="The design method.", examples=["box_behnken"]
    )
    center_points: CountOrZero = Field(
        default=3,
        description="Scenarios at the centre. It takes one to tell the squares from the intercept.",
        examples=[3],
    )

    def with_defaults(self, study: Study) -> Self:
        space = study.space
        if len(space) < 3:
            raise InputError(
                f"A Box-Behnken design needs three factors or more, not {len(space)}. Use "
                "central_composite, or full_factorial with 3 levels.",
                ("factors",),
            )
        for column in np.flatnonzero(space.is_categorical | (space.level_counts == 2)).tolist():
            raise InputError(
                f"A Box-Behnken design needs a value between low and high, and "
                f"{space.names[column]!r} has none. Use optimal, or make that factor a constant.",
                ("factors", column),
            )
        return self

    def size(self, study: Study) -> int:
        blocks = _tabled_blocks(len(study.space))
        return (_row_count(blocks) or 4 * comb(len(study.space), 2)) + self.center_points

    def is_slow(self, study: Study, scenario_count: int) -> bool:
        return len(study.space) > _MAX_QUICK_FACTORS

    def build(self, study: Study) -> Design:
        space = study.space
        coded, row = np.zeros((self.size(study), len(space))), 0
        for block in _tabled_blocks(len(space)) or combinations(range(len(space)), 2):
            corners = _corners(len(block))
            coded[row : row + len(corners), list(block)] = corners
            row += len(corners)
        notes = []
        if not self.center_points:
            notes.append("Without a centre point, the squares cannot be told from the intercept.")
        return measured_design(study, space.from_coded(coded), has_center=True, notes=notes)


def _tabled_blocks(factor_count: int) -> list[_Block]:
    """The blocks that take the fewest rows, or none if that is simply every pair of factors."""
    if factor_count == 9:
        return _blocks_of_nine()
    if factor_count <= _MAX_USUAL_FACTORS:
        return _cyclic_blocks(factor_count) if factor_count in _FIRST_BLOCKS else []
    # Some counts have no good design of their own, and borrow one with a factor or two to spare.
    counts = _FIRST_BLOCKS.keys() & range(factor_count, factor_count + 3)
    designs = (
        [tuple(each for each in block if each < factor_count) for block in _cyclic_blocks(count)]
        for count in sorted(counts)
    )
    return min(designs, key=_row_count, default=[])


def _cyclic_blocks(count: int) -> list[_Block]:
    first = _FIRST_BLOCKS[count]
    return [tuple(sorted((each + shift) % count for each in first)) for shift in range(count)]


def _blocks_of_nine() -> list[_Block]:
    """The 12 lines of a 3 × 3 grid, and three more triples that hold each factor once.

    The usual design takes three of the lines twice. This one is as precise, and repeats no row.
    """
    lines = [
        block
        for block in combinations(range(9), 3)
        if sum(each // 3 for each in block) % 3 == 0 and sum(block) % 3 == 0
    ]
    return [*lines, (0, 1, 3), (2, 4, 7), (5, 6, 8)]


def _row_count(blocks: list[_Block]) -> int:
    return sum(2 ** (len(block) - (len(block) >= _MIN_TO_HALVE)) for block in blocks)


def _corners(width: int) -> Floats:
    corners = np.array(list(product((-1.0, 1.0), repeat=width)))[:, ::-1]
    return corners[corners.prod(axis=1) > 0] if width >= _MIN_TO_HALVE else corners

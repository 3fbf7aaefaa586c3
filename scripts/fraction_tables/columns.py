"""Sets of columns, as vectors over GF(2)."""

import numpy as np

from doeservice.engine.core.schema import Booleans


def generated_columns(columns: list[int]) -> list[int]:
    """Take the first independent columns as the base, and write the others in terms of it."""
    coordinates, generated = {0: 0}, []
    for column in columns:
        if column in coordinates:
            generated.append(coordinates[column])
        else:
            bit = len(coordinates)
            coordinates |= {known ^ column: mask | bit for known, mask in coordinates.items()}
    return sorted(generated)


def with_base(bits: int, generated: list[int]) -> list[int]:
    return [1 << bit for bit in range(bits)] + generated


class Packing:
    """Columns of which fewer than `resolution` never cancel."""

    def __init__(self, bits: int, resolution: int) -> None:
        self.columns: list[int] = []
        self._vectors = np.arange(2**bits)
        # Row j marks the sums of up to j columns.
        self._sums = np.zeros((resolution - 1, 2**bits), dtype=bool)
        self._sums[:, 0] = True

    @property
    def is_free(self) -> Booleans:
        """For each vector, whether it can be added."""
        return ~self._sums[-1]

    def add(self, columns: list[int]) -> bool:
        """Add all the columns, or none if they do not all fit."""
        sums = self._sums.copy()
        for column in columns:
            if sums[-1, column]:
                return False
            sums[1:] |= sums[:-1].take(self._vectors ^ column, axis=1)
        self._sums, self.columns = sums, self.columns + columns
        return True

    def fill(self) -> list[int]:
        """Add the lowest free vector until none is left."""
        while self.is_free.any():
            self.add([int(self.is_free.argmax())])
        return self.columns

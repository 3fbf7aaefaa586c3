"""Search for the fractions that the service keeps in tables, and print them as a module.

    python -m scripts.fraction_tables > service/doeservice/engine/designs/fractions/tables.py

A column is an integer whose bits say which base factors are multiplied. The searches are seeded
and count steps, not seconds, so every run prints the same tables. It takes a few minutes.
"""

import sys
import textwrap

from scripts.fraction_tables.aberration import least_aberration
from scripts.fraction_tables.columns import generated_columns
from scripts.fraction_tables.longest import longest_fraction
from scripts.fraction_tables.nesting import nested_columns

HEADER = '''"""Fractions found by `python -m scripts.fraction_tables`, which writes this file.

A column is an integer whose bits say which base factors are multiplied. Experiments that are
under way build their later stages from `NESTED`, so its entries must not change.
"""

# fmt: off'''


def print_table(name: str, comment: str, table: dict[tuple[int, int], list[int]]) -> None:
    print(f"\n# {comment}\n{name}: dict[tuple[int, int], list[int]] = {{")
    for key, columns in sorted(table.items()):
        entry = f"{key}: {columns},"
        print(textwrap.fill(entry, 100, initial_indent=" " * 4, subsequent_indent=" " * 8))
    print("}")


def main() -> None:
    aberration = {
        (bits, len(columns)): generated_columns(columns)
        for bits in range(3, 8)
        for columns in least_aberration(bits)
    }
    longest: dict[tuple[int, int], list[int]] = {}
    for resolution in range(5, 18, 2):
        for bits in range(resolution - 1, 16 if resolution == 5 else 18):
            shorter = longest.get((bits - 1, resolution), [])
            columns = longest_fraction(bits, resolution, shorter)
            longest[bits, resolution] = generated_columns(columns)
            print(f"{2**bits} scenarios, resolution {resolution}: {len(columns)}", file=sys.stderr)
    nested = {
        (bits, extra): columns
        for bits in range(8)
        for extra, columns in nested_columns(bits, longest).items()
    }

    print(HEADER)
    print_table(
        "MINIMUM_ABERRATION",
        "By base factors and factors: the generated columns of the least aberration found.",
        aberration,
    )
    print_table(
        "LONGEST",
        "By base factors and odd resolution: the most generated columns found.",
        longest,
    )
    print_table(
        "NESTED",
        "By (b, e): columns of b + e bits, different in the lowest b, of which no four cancel.",
        nested,
    )


if __name__ == "__main__":
    main()

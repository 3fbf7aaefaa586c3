"""Numbers as programs print them."""

import re

# Fortran writes 1.0D+03, and drops the letter from 1.0+100.
_NUMBER = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+))(?:[dDeE]([+-]?\d+)|([+-]\d{3}))?", re.ASCII)
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)", re.IGNORECASE)


def read_number(word: str) -> float | None:
    """The number that the whole word is, which may be NaN or infinite."""
    if (found := _NUMBER.fullmatch(word)) and (found[3] is None or "." in word):
        return float(f"{found[1]}e{found[2] or found[3] or 0}")
    return float(word) if _NOT_FINITE.fullmatch(word) else None

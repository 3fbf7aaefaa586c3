"""The error with which the engine refuses a request, and helpers that word its messages."""

from collections.abc import Iterable
from difflib import get_close_matches
from itertools import islice

Location = tuple[str | int, ...]


class InputError(ValueError):
    """The request cannot be honoured. The message names the cause and the remedy.

    `location` is the path to the offending field, such as ``("design", "scenarios")``.
    """

    def __init__(self, message: str, location: Location = ()) -> None:
        super().__init__(message)
        self.location = location

    def within(self, *parents: str | int) -> "InputError":
        """The same error, seen from the object that holds the offending one."""
        return InputError(str(self), (*parents, *self.location))


def listing(names: Iterable[object], limit: int = 8) -> str:
    """Names for a message: ``'a', 'b', 'c' and 12 more``."""
    remaining = iter(names)
    shown = ", ".join(repr(name) for name in islice(remaining, limit))
    hidden = sum(1 for _ in remaining)
    return f"{shown} and {hidden:,} more" if hidden else shown


def unknown_name(kind: str, name: str, known: Iterable[str]) -> str:
    """A message for a name that does not exist, with the likeliest one that does."""
    names = list(known)
    same_but_for_case = [other for other in names if other.casefold() == name.strip().casefold()]
    # Fuzzy matching is slow on long names and on thousands of them.
    likely = same_but_for_case or get_close_matches(name[:80], names[:1000], n=1)
    if likely:
        return f"There is no {kind} {name[:80]!r}. Did you mean {likely[0]!r}?"
    return f"There is no {kind} {name[:80]!r}; use one of {listing(names)}."


def plural(count: int, noun: str) -> str:
    """``1 run``, ``1,200 runs``."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"

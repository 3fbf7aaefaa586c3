"""Text with `{name}` in it. Other braces, as in awk or JSON, stay as they are."""

import re
from collections.abc import Collection, Mapping
from difflib import get_close_matches
from typing import NamedTuple

from doeservice.client.errors import RunError, SimulatorError
from doeservice.client.runs import Value, listing

_FORMAT = re.compile(r"(.+):([<>]?[+ ]?0?\d{0,3}(?:\.\d{1,2})?[deEfgGs])", re.DOTALL)
_WORD = re.compile(r"[^\W\d][\w.-]*")
_CODE = re.compile(r"""["'$;=\n]""")
_AWK_STATEMENTS = ("print", "next", "nextfile", "exit", "getline")


class _Placeholder(NamedTuple):
    name: str
    format: str = ""


class Pattern:
    """An argument or a template. `{{name}}` gives `{name}`, and `${name}` is left to a shell."""

    def __init__(self, text: str, names: Collection[str], location: str) -> None:
        self._names, self._location = names, location
        self._parts: list[str | _Placeholder] = []
        with_braces = sorted((n for n in names if "{" in n or "}" in n), key=len, reverse=True)
        inside = "|".join([*map(re.escape, with_braces), "[^{}]+"])
        done = 0
        for found in re.finditer(rf"\{{\{{({inside})\}}\}}|(?<!\$)\{{({inside})\}}", text):
            self._parts += [text[done : found.start()], self._read(found)]
            done = found.end()
        self._parts.append(text[done:])

    @property
    def placeholder_names(self) -> set[str]:
        """The names that it has placeholders for."""
        return {part.name for part in self._parts if isinstance(part, _Placeholder)}

    def fill(self, values: Mapping[str, Value]) -> str:
        return "".join(
            part if isinstance(part, str) else _formatted(part, values[part.name])
            for part in self._parts
        )

    def _read(self, found: re.Match[str]) -> str | _Placeholder:
        escaped, inside = found.groups()
        if escaped is not None:
            is_needed = self._placeholder(escaped) or self._advice_on_typo(escaped, is_value=True)
            return found[0][1:-1] if is_needed else found[0]
        if placeholder := self._placeholder(inside):
            return placeholder
        text, (start, end) = found.string, found.span()
        is_value = text[start - 1 : start] in " \t\n=:" and text[end : end + 1] in " \t\r\n,;}"
        if advice := self._advice_on_typo(inside, is_value=is_value):
            raise SimulatorError(
                f"{self._location} has {found[0]}, but there is no input of that name. {advice} "
                f"For the braces themselves, write {{{found[0]}}}."
            )
        return found[0]

    def _placeholder(self, inside: str) -> _Placeholder | None:
        if inside in self._names:
            return _Placeholder(inside)
        if (found := _FORMAT.fullmatch(inside)) and found[1] in self._names:
            return _Placeholder(found[1], found[2])
        return None

    def _advice_on_typo(self, inside: str, *, is_value: bool) -> str | None:
        """Advice, if this is close to a name, or is a word that stands as a whole value."""
        name = formatted[1] if (formatted := _FORMAT.fullmatch(inside)) else inside
        if _CODE.search(name) or name in _AWK_STATEMENTS or len(name) > 1000:
            return None
        folded = {known.casefold(): known for known in self._names}
        if close := get_close_matches(name.strip().casefold(), folded, 1, cutoff=0.8):
            return f"Did you mean {{{folded[close[0]]}}}?"
        if is_value and _WORD.fullmatch(name):
            return f"The names are {listing(self._names, 12)}."
        return None


def as_text(value: Value) -> str:
    """Numbers have every digit, so that the simulator reads back the very same."""
    return str(value).lower() if isinstance(value, bool) else str(value)


def _formatted(placeholder: _Placeholder, value: Value) -> str:
    if not placeholder.format or placeholder.format.endswith("s"):
        return format(as_text(value), placeholder.format)
    if placeholder.format.endswith("d") and isinstance(value, float) and value.is_integer():
        value = int(value)
    try:
        return format(value, placeholder.format)
    except ValueError:
        raise RunError(
            f"{{{placeholder.name}:{placeholder.format}}} cannot show {value!r}."
        ) from None

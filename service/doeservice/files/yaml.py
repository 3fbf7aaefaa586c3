"""YAML by the core schema of version 1.2: 1e-6 is a number, and NO, on and dates are text.

ruamel.yaml parses. Its own loader is not used, as it makes dates and lets aliases grow unchecked.
"""

import re
from collections.abc import Callable, Iterator
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from doeservice.files.errors import FileError, quoted

_MAX_REPEATED_VALUES = 1_000_000
_CORE_TAG = "tag:yaml.org,2002:"
_CORE_SCHEMA: dict[str, Callable[[str], Any]] = {
    r"null|Null|NULL|~|": lambda _: None,
    r"true|True|TRUE": lambda _: True,
    r"false|False|FALSE": lambda _: False,
    r"[-+]?[0-9]+": int,
    r"0o[0-7]+|0x[0-9a-fA-F]+": lambda text: int(text, 0),
    r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?": float,
    r"[-+]?\.(inf|Inf|INF)|\.(nan|NaN|NAN)": lambda text: float(text.replace(".", "")),
}


class YamlSyntaxError(Exception):
    def __init__(self, problem: str, line: int) -> None:
        super().__init__(problem)
        self.line = line


def parse_yaml(text: str) -> Any:
    try:
        return _Builder(YAML(typ="safe", pure=True).parse(text)).document()
    except MarkedYAMLError as error:
        problem = str(error.problem)
        if error.context and error.context_mark:
            problem += f", {error.context} from line {error.context_mark.line + 1}"
        raise YamlSyntaxError(problem, error.problem_mark.line + 1) from None
    except YAMLError as error:
        line = text.count("\n", 0, getattr(error, "position", 0)) + 1
        raise YamlSyntaxError("It has a control character", line) from None
    except AssertionError:
        raise YamlSyntaxError("Its %YAML version is unknown", 1) from None


class _Builder:
    def __init__(self, stream: Iterator[Any]) -> None:
        self._stream = stream
        # Each anchor's value, and how many values that holds. Long text counts as several.
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._written = self._repeated = 0

    def document(self) -> Any:
        found = None
        for event in self._stream:
            if isinstance(event, events.NodeEvent):
                if (value := self._value(event)) is not None and found is not None:
                    raise _error(event, "starts a second document; keep one study in a file")
                found = value if found is None else found
        return found

    def _value(self, event: Any) -> Any:
        if isinstance(event, events.AliasEvent):
            return self._alias(event)
        tag = (event.tag or "").removeprefix(_CORE_TAG)
        if tag not in ("", "!", "str", "int", "float", "bool", "null", "seq", "map"):
            raise _error(event, f"has the tag {quoted(tag)}; drop it, or put the text in quotes")
        before = self._written + self._repeated
        self._written += 1 + len(getattr(event, "value", "")) // 20
        value: Any
        if isinstance(event, events.SequenceStartEvent):
            value = [self._value(item) for item in self._until(events.SequenceEndEvent)]
        elif isinstance(event, events.MappingStartEvent):
            value = self._mapping()
        elif tag in ("!", "str") or (event.style and not tag):
            value = event.value
        else:
            value = _plain_scalar(event.value)
        if event.anchor:
            self._anchors[event.anchor] = value, self._written + self._repeated - before
        return value

    def _alias(self, event: Any) -> Any:
        if event.anchor not in self._anchors:
            raise _error(event, f"refers to {quoted(event.anchor)}, which is not defined above it")
        value, size = self._anchors[event.anchor]
        self._repeated += size
        if self._repeated > _MAX_REPEATED_VALUES:
            raise _error(event, f"takes aliases past {_MAX_REPEATED_VALUES:,} values; use fewer")
        return value

    def _mapping(self) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key in self._until(events.MappingEndEvent):
            if not isinstance(key, events.ScalarEvent):
                raise _error(key, "has a key that is not text; put text with braces in quotes")
            if not key.style and key.value != key.value.strip("\xa0"):
                raise _error(key, "has a no-break space, as text from a web page does; retype it")
            value = self._value(next(self._stream))
            if key.value == "<<" and not key.style:
                for source in value if isinstance(value, list) else [value]:
                    if not isinstance(source, dict):
                        raise _error(key, "merges something that is not a mapping")
                    merged = source | merged
            elif key.value in own:
                raise _error(key, f"gives {quoted(key.value)} a second time; keep one")
            else:
                own[key.value] = value
        return merged | own

    def _until(self, end: type) -> Iterator[Any]:
        while not isinstance(event := next(self._stream), end):
            yield event


def _plain_scalar(text: str) -> Any:
    for pattern, convert in _CORE_SCHEMA.items():
        if re.fullmatch(pattern, text):
            return convert(text)
    return text


def _error(event: Any, problem: str) -> FileError:
    return FileError(f"Line {event.start_mark.line + 1} {problem}.")

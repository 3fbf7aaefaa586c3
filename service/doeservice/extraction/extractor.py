"""Where an output is, as `--extract` or a study file says it."""

import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

from doeservice.files.errors import FileError, quoted

KINDS = ("regex", "json", "xpath", "column")
TAKES = ("first", "last", "min", "max", "mean", "sum")

_KIND = "|".join(KINDS)
_TEXT = re.compile(rf"({_KIND})((?:,[^,:]+)*):(.*)", re.DOTALL)
_FLAG = re.compile(rf"(.+?)=((?:{_KIND})[,:].*)", re.DOTALL)


@dataclass(frozen=True)
class Extractor:
    kind: str
    expression: str
    # In the run's folder. Left out, it is the results file, or else standard output.
    file: str | None = None
    # Which of several matches is meant: one of TAKES, or its position from 1.
    take: str | None = None
    # An expression of the same kind, for the times or places of a series' values.
    index: str | None = None

    @classmethod
    def from_text(cls, text: str) -> Self:
        """From KIND:EXPRESSION, with any options after the kind, as in `regex,last,file=log:…`."""
        if not (found := _TEXT.fullmatch(text)):
            raise FileError(
                f"Write KIND:EXPRESSION, where the kind is {_one_of(KINDS)}; not {quoted(text)}."
            )
        given = {found[1]: found[3]}
        for option in found[2].split(",")[1:]:
            name, value = option.split("=", 1) if "=" in option else ("take", option)
            if name in given:
                raise FileError(f"It gives `{name}` twice; keep one.")
            given[name] = value
        return cls.from_mapping(given)

    @classmethod
    def from_mapping(cls, given: Mapping[str, Any]) -> Self:
        """From a study file's `{KIND: EXPRESSION, file: …, take: …, index: …}`."""
        options = [field.name for field in fields(cls)][2:]
        if unknown := [name for name in given if name not in (*KINDS, *options)]:
            raise FileError(
                f"There is no option {quoted(unknown[0])}. Give a kind, which is "
                f"{_one_of(KINDS)}, and if needed {_one_of(tuple(options))}."
            )
        kinds = [kind for kind in KINDS if kind in given]
        if len(kinds) != 1:
            raise FileError(f"Give exactly one kind: {_one_of(KINDS)}.")
        for name, value in given.items():
            if isinstance(value, bool) or not isinstance(value, str | int) or value == "":
                raise FileError(f"`{name}` needs text. In YAML, put it in single quotes.")
        texts = {name: str(value) for name, value in given.items()}
        extractor = cls(kinds[0], texts.pop(kinds[0]), **texts)
        extractor._check()
        return extractor

    def as_flag(self, name: str) -> str:
        """The option that gives this extractor, quoted for a shell."""
        return f"--extract {shlex.quote(f'{name}={self}')}"

    def __str__(self) -> str:
        options = [self.take, self.file and f"file={self.file}"]
        options.append(self.index and f"index={self.index}")
        return f"{','.join([self.kind, *filter(None, options)])}:{self.expression}"

    def _check(self) -> None:
        if self.take and self.take not in TAKES and not re.fullmatch(r"[1-9][0-9]{0,8}", self.take):
            raise FileError(
                f"`take` is {', '.join(TAKES)} or a match's position from 1; "
                f"not {quoted(self.take)}."
            )
        if self.kind == "regex" and self.index:
            raise FileError("A regular expression gives the index by a group (?P<index>...).")
        for expression in filter(None, (self.expression, self.index)):
            compiled(self.kind, expression)


def parse_flag(text: str) -> tuple[str, Extractor]:
    """The name and the extractor of NAME=KIND:EXPRESSION. The name may itself hold `=`."""
    if not (found := _FLAG.fullmatch(text)):
        raise FileError(
            f"--extract takes NAME=KIND:EXPRESSION, where the kind is {_one_of(KINDS)}; "
            f"not {quoted(text)}."
        )
    try:
        return found[1], Extractor.from_text(found[2])
    except FileError as error:
        raise FileError(f"--extract {quoted(found[1])}: {error}") from None


def compiled(kind: str, expression: str) -> Any:
    """The expression as its parser's own object. The parsers are slow to import."""
    try:
        if kind == "regex":
            return _regular_expression(expression)
        if kind == "json":
            import jsonpath

            return jsonpath.compile(expression)
        if kind == "xpath":
            from lxml import etree

            return etree.XPath(expression)
    except FileError:
        raise
    # The three parsers have no error in common.
    except Exception as error:
        language = {"regex": "regular expression", "json": "JSONPath", "xpath": "XPath"}[kind]
        cause = str(error).partition("\n")[0].rstrip(".")
        raise FileError(f"{quoted(expression)} is not a valid {language}: {cause}.") from None
    return expression


def _regular_expression(expression: str) -> re.Pattern[str]:
    pattern = re.compile(expression, re.MULTILINE)
    if list(pattern.groupindex) == ["index"] and pattern.groups == 1:
        raise FileError("The regular expression needs a group for the value beside `index`.")
    return pattern


def _one_of(names: tuple[str, ...]) -> str:
    return f"{', '.join(names[:-1])} or {names[-1]}"

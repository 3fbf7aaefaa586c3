"""Turn pydantic's errors into sentences that point at the user's own fields."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any, get_args

from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel

from doeservice.engine.errors import InputError, Location

_MOST_FAULTS = 20

_PLAINER = {
    "missing": "This is required.",
    "extra_forbidden": "There is no such field; check its spelling against /docs.",
    "finite_number": "NaN and infinity are not taken; give a finite number.",
    "model_type": "This should be a JSON object.",
    "model_attributes_type": "This should be a JSON object.",
    "dict_type": "This should be a JSON object.",
    "list_type": "This should be a JSON array.",
}


@dataclass(frozen=True)
class Fault:
    message: str
    location: Location = ()
    parameter: str | None = None

    @property
    def pointer(self) -> str | None:
        escaped = (str(part).replace("~", "~0").replace("/", "~1") for part in self.location)
        return "".join(f"/{part}" for part in escaped) or None

    @property
    def sentence(self) -> str:
        """The message after its place, as in ``factors[0].low: This is required.``"""
        steps = (
            f"[{part}]" if isinstance(part, int) else f".{part[:80]}" for part in self.location
        )
        place = self.parameter or "".join(steps).removeprefix(".")
        return f"{place}: {self.message}" if place else self.message


def refuse_misspelt(given: Iterable[str], known: Collection[str]) -> None:
    """Query parameters that resemble no known one pass, since proxies and caches add their own."""
    for name in given:
        if name not in known and (meant := get_close_matches(name[:80].lower(), known, 1, 0.8)):
            message = f"There is no such parameter; write {meant[0]!r}"
            raise RequestValidationError(
                [{"type": "misspelt", "loc": ("query", name[:80]), "msg": message}]
            )


def explain(errors: Sequence[Mapping[str, Any]], body: Any, body_type: Any = None) -> list[Fault]:
    """One fault for each field, however many branches of a union it failed."""
    faults: dict[tuple[Location, str | None], Fault] = {}
    for error in errors[: 10 * _MOST_FAULTS]:
        fault = _fault(error, body, body_type)
        place = (fault.location, fault.parameter)
        if place not in faults or error["type"] == "finite_number":
            faults[place] = fault
        elif error["type"].endswith("_type") and faults[place].message != _PLAINER["finite_number"]:
            message = _either(faults[place].message, fault.message)
            faults[place] = Fault(message, *place)
    return list(faults.values())[:_MOST_FAULTS]


def _fault(error: Mapping[str, Any], body: Any, body_type: Any) -> Fault:
    source, *steps = error["loc"]
    kind, context = error["type"], error.get("ctx", {})
    message = _PLAINER.get(kind, f"{error['msg']}.".replace("Input should", "This should"))
    if source != "body":
        return Fault(message, parameter=str(steps[0]))

    location = _within(body, steps)
    if isinstance(cause := context.get("error"), InputError):
        return Fault(str(cause), (*location, *cause.location))
    if kind == "missing" and not steps:
        return Fault("This request needs a JSON body; /docs has an example.")
    if kind == "missing":
        return Fault(message, (*location, steps[-1]))
    if kind == "extra_forbidden" and (meant := _meant_field(body_type, steps)):
        message = f"There is no such field. Did you mean `{meant}`?"
    if kind == "finite_number" and "outputs" in location:
        message += " For a run without a result, report an `error` instead of outputs."
    if kind.startswith("union_tag"):
        field = context["discriminator"].strip("'")
        if "expected_tags" in context:
            message = f"{context['tag'][:80]!r} is not one of {context['expected_tags']}."
        else:
            message = _PLAINER["missing"]
        return Fault(message, (*location, field))
    return Fault(message, location)


def _meant_field(body_type: Any, steps: Sequence[str | int]) -> str | None:
    """The field nearest to the unknown last step, among those of the object that holds it."""
    *path, name = steps
    models = _models_in(body_type)
    for step in map(str, path):
        if fields := [model.model_fields[step] for model in models if step in model.model_fields]:
            models = [model for field in fields for model in _models_in(field.annotation)]
        else:
            # An index, a key, or the tag by which pydantic chose a branch of a union.
            models = [model for model in models if _has_tag(model, step)] or models
    known = {field for model in models for field in model.model_fields}
    close = get_close_matches(str(name)[:80].lower(), known - {name}, 1, cutoff=0.75)
    return close[0] if close else None


def _models_in(annotation: Any) -> list[type[BaseModel]]:
    """The models that a type holds, in lists, maps and unions too."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for part in get_args(annotation) for model in _models_in(part)]


def _has_tag(model: type[BaseModel], tag: str) -> bool:
    return any(get_args(field.annotation) == (tag,) for field in model.model_fields.values())


def _within(body: Any, steps: Sequence[str | int]) -> Location:
    """The steps that exist in the body. pydantic adds others, which name branches of unions."""
    location = []
    for step in steps:
        is_key = isinstance(body, dict) and step in body
        is_index = isinstance(body, list) and isinstance(step, int) and step < len(body)
        if is_key or is_index:
            location.append(step)
            body = body[step]
    return tuple(location)


def _either(first: str, second: str) -> str:
    alternative = second.removeprefix("This should be a valid ")
    if alternative == second or alternative.removesuffix(".") in first:
        return first
    return f"{first.removesuffix('.')} or {alternative}"

"""Read a route's query parameters and body type from its function's signature.

FastAPI works out the same, but keeps the result in structures that are not public.
"""

from collections.abc import Callable, Iterator
from typing import Annotated, Any, NamedTuple, get_args, get_origin, get_type_hints

from fastapi import Request, params
from pydantic import BaseModel


class _Parameter(NamedTuple):
    name: str
    annotation: Any
    # What stands beside the type in `Annotated`, such as `Query(...)` or `Depends(...)`.
    markers: list[Any]

    def has(self, marker_type: type) -> bool:
        return any(isinstance(marker, marker_type) for marker in self.markers)

    def is_a(self, base: type) -> bool:
        return isinstance(self.annotation, type) and issubclass(self.annotation, base)

    @property
    def is_body(self) -> bool:
        return self.has(params.Body) or (self.is_a(BaseModel) and not self.has(params.Query))


def query_names(endpoint: Callable[..., Any]) -> set[str]:
    """The names of the parameters that come from the URL, including those in its path."""
    names: set[str] = set()
    for parameter in _parameters(endpoint):
        if not parameter.is_body and not parameter.is_a(Request):
            is_model = parameter.is_a(BaseModel)
            names.update(parameter.annotation.model_fields if is_model else [parameter.name])
    return names


def body_type(endpoint: Callable[..., Any]) -> Any:
    """The type of the JSON body, or None if the route declares none."""
    return next((each.annotation for each in _parameters(endpoint) if each.is_body), None)


def _parameters(function: Callable[..., Any]) -> Iterator[_Parameter]:
    """The function's parameters, with each dependency replaced by its own parameters."""
    for name, hint in get_type_hints(function, include_extras=True).items():
        annotation, *markers = get_args(hint) if get_origin(hint) is Annotated else (hint,)
        depends = next((each for each in markers if isinstance(each, params.Depends)), None)
        if depends is not None:
            yield from _parameters(depends.dependency or annotation)
        elif name != "return":
            yield _Parameter(name, annotation, markers)

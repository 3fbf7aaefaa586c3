"""The OpenAPI document: FastAPI's own, with the errors and the keys that every route shares."""

from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi

from doeservice.api.problems import MEDIA_TYPE, Problem

DESCRIPTION = """\
Design of experiments for expensive simulations.

1. Create an experiment with its factors, responses and method.
2. Ask for the `next` runs, simulate them, and report each result, until the status is `finished`.
3. Read the `summary`, or fit a metamodel and predict with it.

A *scenario* is one combination of factor values, and a *run* is one replication of a scenario.
Values are in natural units. Errors are RFC 9457 problems. When the service asks for keys, `x-role`
on each operation names the lowest role that may call it: `read`, `worker` or `admin`.
"""

_PROBLEMS = {
    "401": "The key is missing, unknown or revoked.",
    "403": "The key's role is too low, or the request came from another site.",
    "404": "There is no such thing in this workspace.",
    "409": "The request contradicts what is stored.",
    "413": "The body is too large.",
    "415": "The body has a type that this route does not take.",
    "422": "The request is not valid, or is past a limit.",
    "429": "Too many requests; try again after `Retry-After` seconds.",
    "503": "The database is unavailable; try again after `Retry-After` seconds.",
}


def build(app: FastAPI) -> dict[str, Any]:
    document = get_openapi(
        title=app.title, version=app.version, description=DESCRIPTION, routes=app.routes
    )
    components = document["components"]
    problem = Problem.model_json_schema(
        ref_template="#/components/schemas/{model}", mode="serialization"
    )
    schemas = components["schemas"] | problem.pop("$defs") | {"Problem": problem}
    components["schemas"] = {
        name: _without_field_titles(schemas[name])
        for name in sorted(schemas.keys() - {"HTTPValidationError", "ValidationError"})
    }
    components["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    components["responses"] = {
        f"Problem{status}": {
            "description": description,
            "content": {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}},
        }
        for status, description in _PROBLEMS.items()
    }
    for path, operations in document["paths"].items():
        for operation in operations.values():
            _add_shared(path, operation)
    return document


def _add_shared(path: str, operation: dict[str, Any]) -> None:
    statuses = {"403", "503", *operation["responses"]} & _PROBLEMS.keys()
    if "x-role" in operation:
        # The empty alternative stands for a service that asks for no key.
        operation["security"] = [{"key": []}, {}]
        statuses |= {"401", "429"}
    if "{" in path:
        statuses.add("404")
    if "requestBody" in operation:
        statuses |= {"413", "415", "422"}
    for status in sorted(statuses):
        operation["responses"][status] = {"$ref": f"#/components/responses/Problem{status}"}


def _without_field_titles(schema: dict[str, Any]) -> dict[str, Any]:
    """Generators name classes after titles, and two fields called `inputs` would then clash."""
    for field in schema.get("properties", {}).values():
        field.pop("title", None)
    return schema

"""The OpenAPI document: FastAPI's own, with the errors and the keys that every route shares."""

from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi

from doeservice.api.errors import MEDIA_TYPE, Problem
from doeservice.api.openapi.rewrite import name_inline_schemas, tidy

DESCRIPTION = """\
Design of experiments for expensive simulations.

1. Create an experiment with its factors, responses and method.
2. Ask for the `next` runs, simulate them, and report each result, until the status is `finished`.
3. Read the `summary`, or fit a metamodel and predict with it.

A *scenario* is one combination of factor values, and a *run* is one replication of a scenario.
Values are in natural units. Errors are RFC 9457 problems. When the service asks for keys, `x-role`
on each operation names the lowest role that may call it: `read`, `worker` or `admin`.
"""

# In the order in which a new user needs them. Each becomes a module of a generated client.
_TAGS = {
    "experiments": "Create an experiment, follow it, and read what it has found.",
    "loop": "What a simulator does: lease runs and report their results.",
    "runs": "Look at runs, correct them, and add runs that were made elsewhere.",
    "metamodels": "Fit a metamodel, judge it, and predict with it.",
    "decisions": "Optimum, sensitivity, risk and robust choice, from a metamodel.",
    "validation": "Test a metamodel on new scenarios, or a simulator against reality.",
    "designs": "Advice on a method, and designs without an experiment.",
    "service": "Health and metrics.",
}

_PROBLEMS = {
    "400": "The body did not arrive whole, or could not be decompressed.",
    "401": "The key is missing, unknown or revoked.",
    "403": "The key's role is too low, or the request came from another site.",
    "404": "There is no such thing in this workspace.",
    "409": "The request contradicts what is stored.",
    "413": "The body is too large.",
    "415": "The body has a type or a compression that this route does not take.",
    "422": "The request is not valid, or is past a limit.",
    "429": "Too many requests; try again after `Retry-After` seconds.",
    "503": "The database is unavailable; try again after `Retry-After` seconds.",
}


def build(app: FastAPI) -> dict[str, Any]:
    document = get_openapi(
        title=app.title,
        version=app.version,
        description=DESCRIPTION,
        routes=app.routes,
        tags=[{"name": name, "description": text} for name, text in _TAGS.items()],
    )
    components = document["components"]
    problem = Problem.model_json_schema(
        ref_template="#/components/schemas/{model}", mode="serialization"
    )
    schemas = components["schemas"] | problem.pop("$defs") | {"Problem": problem}
    components["schemas"] = {
        name: schemas[name] for name in schemas.keys() - {"HTTPValidationError", "ValidationError"}
    }
    components["securitySchemes"] = {
        "key": {"type": "http", "scheme": "bearer", "description": "From `doe keys create`."}
    }
    # The empty alternative stands for a service that asks for no key. Were this said on each
    # operation, a generated Python client would insist on one.
    document["security"] = [{"key": []}, {}]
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
    tidy(document)
    name_inline_schemas(document)
    return document


def _add_shared(path: str, operation: dict[str, Any]) -> None:
    responses = operation["responses"]
    statuses = {"403", "503", *responses} & _PROBLEMS.keys()
    if "x-role" in operation:
        statuses |= {"401", "429"}
    else:
        operation["security"] = []
    if "{" in path:
        statuses.add("404")
    if "requestBody" in operation:
        statuses |= {"400", "413", "415", "422"}
    for status in statuses:
        responses[status] = {"$ref": f"#/components/responses/Problem{status}"}
    operation["responses"] = dict(sorted(responses.items()))
    operation["summary"] = operation["summary"].capitalize()

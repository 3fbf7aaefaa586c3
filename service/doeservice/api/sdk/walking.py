"""Find the schemas in an OpenAPI document."""

from collections.abc import Iterator
from typing import Any, TypeAlias

Document: TypeAlias = dict[str, Any]
Schema: TypeAlias = dict[str, Any]

SCHEMAS = "#/components/schemas/"
# pydantic's name for each bound, and JSON Schema's.
BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}


def operations(document: Document) -> Iterator[dict[str, Any]]:
    for path in document["paths"].values():
        yield from path.values()


def fields(document: Document) -> Iterator[tuple[str, Schema]]:
    """Every property, parameter and body, with its place: `Run.status` or `list_runs.status`."""
    for name, model in sorted(document["components"]["schemas"].items()):
        for field, schema in model.get("properties", {}).items():
            yield f"{name}.{field}", schema
    for operation in operations(document):
        name = operation["operationId"]
        for parameter in operation.get("parameters", []):
            yield f"{name}.{parameter['name']}", parameter["schema"]
        for content in operation.get("requestBody", {}).get("content", {}).values():
            yield f"{name}.body", content["schema"]


def parts(schema: Schema) -> Iterator[Schema]:
    """All that is written out inside a field's schema, innermost first, and then the schema."""
    inner = [schema.get("items"), schema.get("additionalProperties")]
    for part in (*schema.get("anyOf", []), *schema.get("oneOf", []), *inner):
        if isinstance(part, dict):
            yield from parts(part)
    yield schema


def set_alternatives(schema: Schema, alternatives: list[Schema]) -> None:
    if len(alternatives) == 1:
        del schema["anyOf"]
        schema.update(alternatives[0])
    else:
        schema["anyOf"] = alternatives

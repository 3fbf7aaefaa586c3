"""Rewrite pydantic's schemas so that client generators make usable code from them.

`tidy` restates what generators take wrongly, such as defaults and nullable parameters.

`name_inline_schemas` moves lists of words, maps and unions out of the fields, into schemas with
names. A generator otherwise makes a class for each field, such as `RunOutputsType0`, and a program
cannot pass one answer's `inputs` to the next request.
"""

import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple, TypeAlias

from doeservice.api.openapi.schema_names import NAMES, OUTPUTS, Kind, Name

Document: TypeAlias = dict[str, Any]
Schema: TypeAlias = dict[str, Any]

SCHEMAS = "#/components/schemas/"
# What moves into the named schema. Descriptions, examples and bounds stay with the field.
_KEYWORDS: dict[Kind, tuple[str, ...]] = {
    "choice": ("type", "enum"),
    "map": ("type", "additionalProperties"),
    "union": ("oneOf", "anyOf", "discriminator"),
}

# pydantic's name for each bound, and JSON Schema's.
BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}


class _Use(NamedTuple):
    place: str
    field: Schema
    part: Schema


def tidy(document: Document) -> None:
    for place, field in fields(document):
        # Generators name classes after titles, and two fields called `inputs` would then clash.
        field.pop("title", None)
        _state_default_in_words(field, is_body=place.endswith(".body"))
        for part in parts(field):
            # Generators make a class of a `oneOf`, which members without a tag do not need.
            if "oneOf" in part and "discriminator" not in part:
                part["anyOf"] = part.pop("oneOf")
            _merge_choices(part)
            # pydantic keeps its own name for a bound that comes after a validator.
            for keyword in sorted(part.keys() & BOUNDS.keys()):
                part[BOUNDS[keyword]] = part.pop(keyword)
    _fill_in_tags(document)
    for operation in operations(document):
        for parameter in operation.get("parameters", []):
            _drop_null(parameter["schema"])
            if description := parameter["schema"].get("description"):
                parameter["description"] = description
        if table := operation.get("requestBody", {}).get("content", {}).get("text/csv"):
            # A table is taken in any encoding, so what is sent is a file's bytes and not text.
            table["schema"] = {"type": "string", "format": "binary"}


def name_inline_schemas(document: Document) -> None:
    schemas = document["components"]["schemas"]
    # Maps come last, since they may hold the others.
    for kind in ("choice", "union", "map"):
        for uses in _group_equal(document, kind):
            name = _name(kind, uses)
            if kind == "map" and name.name in schemas:
                # Its values have been named after the same field.
                name = name._replace(name=f"{name.name}ByName")
            if name.name in schemas:
                raise ValueError(f"Two schemas are called {name.name}; one is at {name.place}.")
            schemas[name.name] = _move_out(kind, uses, name)
    document["components"]["schemas"] = dict(sorted(schemas.items()))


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


def _state_default_in_words(field: Schema, *, is_body: bool) -> None:
    """Leave it to the service to fill in defaults.

    Given a `default`, openapi-typescript makes the field required, and openapi-python-client
    always sends it. But sending differs from leaving out: a factor with `levels` may not say that
    it is `continuous`, and a `sign` that is sent counts as the user's own statement.
    """
    default = field.pop("default", None)
    if default not in (None, [], {}) and "const" not in field and not is_body:
        shown = default if isinstance(default, str) else json.dumps(default)
        field["description"] = f"{field.get('description', '')} Default: `{shown}`.".lstrip()


def _merge_choices(schema: Schema) -> None:
    """One list of words, where `Literal["a"] | Literal["b", "c"]` has given two."""
    words: list[str] = []
    others = []
    for alternative in schema.get("anyOf", []):
        if alternative.get("type") == "string" and alternative.keys() & {"enum", "const"}:
            words += alternative.get("enum") or [alternative["const"]]
        else:
            others.append(alternative)
    if words:
        set_alternatives(schema, [{"type": "string", "enum": list(dict.fromkeys(words))}, *others])


def _fill_in_tags(document: Document) -> None:
    """The `method` or `kind` of a union's member is required, and its class knows the value."""
    schemas = document["components"]["schemas"]
    for _, field in fields(document):
        for union in parts(field):
            if discriminator := union.get("discriminator"):
                tag = discriminator["propertyName"]
                for value, reference in discriminator["mapping"].items():
                    member = schemas[reference.removeprefix(SCHEMAS)]
                    member["required"] = list(dict.fromkeys([tag, *member.get("required", [])]))
                    member["properties"][tag]["default"] = value


def _drop_null(schema: Schema) -> None:
    """A parameter can be left out, but there is no way to write null in a URL."""
    if "anyOf" in schema:
        set_alternatives(schema, [each for each in schema["anyOf"] if each != {"type": "null"}])


def _group_equal(document: Document, kind: Kind) -> list[list[_Use]]:
    groups: dict[str, list[_Use]] = {}
    for place, field in fields(document):
        for part in parts(field):
            if content := _content(kind, part):
                key = json.dumps([content, kind == "map" and place.endswith(".outputs")])
                groups.setdefault(key, []).append(_Use(place, field, part))
    return list(groups.values())


def _content(kind: Kind, schema: Schema) -> object:
    """What two schemas of a kind must share to be equal; nothing if it is of another kind."""
    if kind == "choice":
        return sorted(schema.get("enum", []))
    if kind == "map":
        return _without_bounds(schema.get("additionalProperties"))
    members = [each.get("$ref") for each in schema.get("oneOf") or schema.get("anyOf", [])]
    return sorted(members) if all(members) else None


def _without_bounds(values: Any) -> Any:
    if not isinstance(values, dict):
        return values
    return {keyword: each for keyword, each in values.items() if keyword not in BOUNDS.values()}


def _name(kind: Kind, uses: list[_Use]) -> Name:
    places = {use.place for use in uses}
    for name in (*NAMES[kind], OUTPUTS):
        if name.place in places:
            return name
    place, field, _ = uses[0]
    words = (word[0].upper() + word[1:] for word in re.split(r"[._]", place))
    return Name("".join(words), place, field.get("description", ""))


def _move_out(kind: Kind, uses: list[_Use], name: Name) -> Schema:
    schema: Schema = {"title": name.name}
    if name.description:
        schema["description"] = name.description
    for place, _, part in uses:
        moved = {keyword: part.pop(keyword) for keyword in _KEYWORDS[kind] if keyword in part}
        part["$ref"] = SCHEMAS + name.name
        values = moved.get("additionalProperties")
        if values != _without_bounds(values):
            # Beside a reference, validators still apply the bounds, and generators pass them by.
            part["additionalProperties"] = values
            moved["additionalProperties"] = _without_bounds(values)
        if place == name.place:
            schema |= moved
    return schema

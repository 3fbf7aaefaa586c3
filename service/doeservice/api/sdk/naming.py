"""Move lists of words, maps and unions out of the fields, into schemas with names.

A generator otherwise makes a class for each field, such as `RunOutputsType0`, and a program cannot
pass one answer's `inputs` to the next request.
"""

import json
import re
from typing import Any, NamedTuple

from doeservice.api.sdk.names import NAMES, OUTPUTS, Kind, Name
from doeservice.api.sdk.walking import BOUNDS, SCHEMAS, Document, Schema, fields, parts

# What moves into the named schema. Descriptions, examples and bounds stay with the field.
_KEYWORDS: dict[Kind, tuple[str, ...]] = {
    "choice": ("type", "enum"),
    "map": ("type", "additionalProperties"),
    "union": ("oneOf", "anyOf", "discriminator"),
}


class _Use(NamedTuple):
    place: str
    field: Schema
    part: Schema


def name_inline_schemas(document: Document) -> None:
    schemas = document["components"]["schemas"]
    # Maps come last, since they may hold the others.
    for kind in ("choice", "union", "map"):
        for uses in _group_equal(document, kind):
            name = _name(kind, uses)
            if name.name in schemas:
                raise ValueError(f"Two schemas are called {name.name}; one is at {name.place}.")
            schemas[name.name] = _move_out(kind, uses, name)
    document["components"]["schemas"] = dict(sorted(schemas.items()))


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

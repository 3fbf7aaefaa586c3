"""Restate what pydantic writes in ways that generators take wrongly."""

import json

from doeservice.api.sdk.walking import (
    BOUNDS,
    SCHEMAS,
    Document,
    Schema,
    fields,
    operations,
    parts,
    set_alternatives,
)


def tidy(document: Document) -> None:
    for place, field in fields(document):
        # Generators name classes after titles, and two fields called `inputs` would then clash.
        field.pop("title", None)
        _state_default_in_words(field, is_body=place.endswith(".body"))
        for part in parts(field):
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

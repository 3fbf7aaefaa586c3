"""Find what has disappeared or narrowed between two descriptions from `interface.describe`."""

import math

_ROLES = ["read", "worker", "admin"]
_LOWER_LIMITS = ("minimum", "exclusiveMinimum", "minLength", "minItems", "minProperties")
_UPPER_LIMITS = ("maximum", "exclusiveMaximum", "maxLength", "maxItems", "maxProperties")
_POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
_VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")


def breaking_changes(old, new):
    """A sentence for each change that could stop a program written against `old`."""
    changes = [
        *_HttpComparison(old["http"], new["http"]).changes(),
        *_command_changes(old["commands"], new["commands"]),
        *_missing("the setting", old["settings"], new["settings"]),
        *_python_changes(old["python"], new["python"]),
    ]
    return list(dict.fromkeys(changes))


def _missing(what, old, new):
    return [f"{what} {name} is gone" for name in old if name not in new]


def _shared(old, new):
    return [(name, old[name], new[name]) for name in old if name in new]


class _HttpComparison:
    """A request may accept more than before. An answer may only gain fields and choices."""

    def __init__(self, old, new):
        self._old, self._new = old, new
        self._compared = set()

    def changes(self):
        old_schemas, new_schemas = (
            each["components"]["schemas"] for each in (self._old, self._new)
        )
        yield from _missing("the schema", old_schemas, new_schemas)
        old, new = _operations(self._old), _operations(self._new)
        yield from _missing("the route", old, new)
        for route, before, after in _shared(old, new):
            yield from self._operation(route, before, after)
            yield from self._request(route, before, after)
            yield from self._answers(route, before["responses"], after["responses"])

    def _operation(self, route, old, new):
        # Generated clients name their functions and modules after these.
        for key in ("operationId", "tags"):
            if old.get(key) != new.get(key):
                yield f"{route}: the {key} {old.get(key)} became {new.get(key)}"
        ranks = [_ROLES.index(each["x-role"]) if "x-role" in each else -1 for each in (old, new)]
        if ranks[1] > ranks[0]:
            yield f"{route}: now needs the role {new['x-role']}"

    def _request(self, route, old, new):
        before, after = (
            {each["name"]: each for each in operation.get("parameters", [])}
            for operation in (old, new)
        )
        yield from _missing(f"{route}: the parameter", before, after)
        for name, parameter in after.items():
            if parameter.get("required") and not before.get(name, {}).get("required"):
                yield f"{route}: the parameter {name} is now required"
        for name, was, now in _shared(before, after):
            yield from self._schema(f"{route} {name}", was["schema"], now["schema"], True)
        old_body, new_body = old.get("requestBody", {}), new.get("requestBody", {})
        if new_body.get("required") and not old_body.get("required"):
            yield f"{route}: the body is now required"
        yield from self._content(f"{route} request", old_body, new_body, True)

    def _answers(self, route, old, new):
        yield from _missing(f"{route}: the status", (each for each in old if each < "400"), new)
        for status, before, after in _shared(old, new):
            place = f"{route} {status}"
            before, after = _resolve(self._old, before), _resolve(self._new, after)
            headers = before.get("headers", {}), after.get("headers", {})
            yield from _missing(f"{place}: the header", *headers)
            yield from self._content(place, before, after, False)

    def _content(self, place, old, new, is_request):
        before, after = old.get("content", {}), new.get("content", {})
        yield from _missing(f"{place}: the media type", before, after)
        for _, was, now in _shared(before, after):
            yield from self._schema(place, was.get("schema", {}), now.get("schema", {}), is_request)

    def _schema(self, place, old, new, is_request):
        before, after = _branches(self._old, old), _branches(self._new, new)
        if is_request and "default" in old and old["default"] != new.get("default"):
            yield f"{place}: the default {old['default']} became {new.get('default')}"
        for name, branch in before:
            matches = [each for each in after if _matches((name, branch), each, is_request)]
            if not matches:
                yield f"{place}: {name or branch.get('type', 'any value')} is gone"
            elif name is None or (name, is_request) not in self._compared:
                self._compared.add((name, is_request))
                differences = [
                    list(self._branch(name or place, branch, each, is_request))
                    for _, each in matches
                ]
                yield from min(differences, key=len)
        if not is_request:
            types = {branch.get("type") for _, branch in before}
            for _, branch in after:
                if None not in types and branch.get("type") not in types:
                    yield f"{place}: may now be {branch.get('type', 'any value')}"

    def _branch(self, place, old, new, is_request):
        if _choices(new) is not None and _choices(old) is not None:
            yield from _missing(f"{place}: the value", _choices(old), _choices(new))
        if is_request:
            yield from _narrower_limits(place, old, new)
        elif old.get("format") != new.get("format"):
            yield f"{place}: the format {old.get('format')} became {new.get('format')}"
        before, after = old.get("properties", {}), new.get("properties", {})
        yield from _missing(f"{place}: the field", before, after)
        was_required, is_required = set(old.get("required", [])), set(new.get("required", []))
        if is_request:
            for field in sorted(is_required - was_required):
                yield f"{place}: the field {field} is now required"
        else:
            for field in sorted((was_required - is_required) & after.keys()):
                yield f"{place}: the field {field} may now be absent"
        for field, was, now in _shared(before, after):
            yield from self._schema(f"{place}.{field}", was, now, is_request)
        for key in ("items", "additionalProperties"):
            if isinstance(old.get(key), dict) and isinstance(new.get(key), dict):
                yield from self._schema(f"{place}[]", old[key], new[key], is_request)


def _operations(document):
    return {
        f"{method.upper()} {path}": operation
        for path, operations in document["paths"].items()
        for method, operation in operations.items()
    }


def _resolve(document, part):
    if "$ref" not in part:
        return part
    *_, section, name = part["$ref"].split("/")
    beside = {key: value for key, value in part.items() if key != "$ref"}
    return document["components"][section][name] | beside


def _branches(document, schema):
    """The alternatives that a schema allows, each with the name of its class or None."""
    name = schema["$ref"].rpartition("/")[2] if "$ref" in schema else None
    schema = _resolve(document, schema)
    if alternatives := schema.get("anyOf") or schema.get("oneOf"):
        return [branch for each in alternatives for branch in _branches(document, each)]
    if isinstance(schema.get("type"), list):
        return [(name, schema | {"type": each}) for each in schema["type"]]
    return [(name, schema)]


def _matches(old, new, is_request):
    (old_name, before), (new_name, after) = old, new
    if old_name is not None:
        return old_name == new_name and before.get("type") == after.get("type")
    types = before.get("type"), after.get("type")
    is_wider = types == ("integer", "number") or types[1] is None
    return types[0] == types[1] or (is_request and is_wider)


def _choices(schema):
    return [schema["const"]] if "const" in schema else schema.get("enum")


def _narrower_limits(place, old, new):
    for key in _LOWER_LIMITS:
        if new.get(key, -math.inf) > old.get(key, -math.inf):
            yield f"{place}: the {key} rose to {new[key]}"
    for key in _UPPER_LIMITS:
        if new.get(key, math.inf) < old.get(key, math.inf):
            yield f"{place}: the {key} fell to {new[key]}"
    for key in ("pattern", "multipleOf", "format"):
        if key in new and new[key] != old.get(key):
            yield f"{place}: has the new {key} {new[key]}"
    if _choices(old) is None and _choices(new) is not None:
        yield f"{place}: now takes only {_choices(new)}"
    if new.get("additionalProperties") is False and old.get("additionalProperties") is not False:
        yield f"{place}: now takes no other fields"
    if "propertyNames" in new:
        yield from _narrower_limits(place, old.get("propertyNames", {}), new["propertyNames"])


def _command_changes(old, new):
    yield from _missing("the command", old, new)
    for command, before, after in _shared(old, new):
        yield from _missing(f"{command}:", before, after)
        for name, parameter in after.items():
            if parameter["required"] and not before.get(name, {}).get("required"):
                yield f"{command}: {name} is now required"
        for name, was, now in _shared(before, after):
            yield from _flag_changes(f"{command} {name}", was, now)


def _flag_changes(place, old, new):
    takes_any_text = new["type"] == "str" and old["type"] != "bool"
    if old["type"] != new["type"] and not takes_any_text:
        yield f"{place}: the type {old['type']} became {new['type']}"
    if new["choices"]:
        yield from _missing(f"{place}: the value", old["choices"], new["choices"])
    limits = (
        {key: each[key] for key in ("minimum", "maximum") if each[key] is not None}
        for each in (old, new)
    )
    yield from _narrower_limits(place, *limits)
    if old["repeats"] and not new["repeats"]:
        yield f"{place}: can no longer be repeated"
    if old["variable"] not in (None, new["variable"]):
        yield f"{place}: the variable {old['variable']} is gone"


def _python_changes(old, new):
    yield from _missing("the name", old, new)
    for name, before, after in _shared(old, new):
        yield from _signature_changes(name, before["parameters"], after["parameters"])
        yield from _missing(f"{name}: the base class", before["bases"], after["bases"])
        yield from _missing(f"{name}: the member", before["members"], after["members"])
        for method in sorted(set(after["abstract"]) - set(before["abstract"])):
            yield f"{name}: subclasses must now define {method}"
        for member, was, now in _shared(before["members"], after["members"]):
            if (was is None) != (now is None):
                yield f"{name}.{member}: changed between a method and an attribute"
            elif was is not None:
                yield from _signature_changes(f"{name}.{member}", was, now)


def _signature_changes(place, old, new):
    """Every call that the old parameters allowed must still work, by position or by keyword."""
    old_kinds, new_kinds = ({each["kind"] for each in side} for side in (old, new))
    yield from _missing(f"{place}:", [kind for kind in _VARIADIC if kind in old_kinds], new_kinds)
    before, after = (
        {each["name"]: each for each in side if each["kind"] not in _VARIADIC}
        for side in (old, new)
    )
    by_keyword = [name for name, each in after.items() if each["kind"] != "POSITIONAL_ONLY"]
    old_order, new_order = (
        [name for name, each in side.items() if each["kind"] in _POSITIONAL]
        for side in (before, after)
    )
    for name, parameter in before.items():
        if name not in (after if parameter["kind"] == "POSITIONAL_ONLY" else by_keyword):
            yield f"{place}: the argument {name} is gone"
    if new_order[: len(old_order)] != old_order:
        yield f"{place}: the arguments {old_order} became {new_order}"
    for name, parameter in after.items():
        if parameter["required"] and not before.get(name, {}).get("required"):
            yield f"{place}: the argument {name} is now required"

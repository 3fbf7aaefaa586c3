"""What keeps generated clients pleasant, as far as the document shows it without a generator."""

import json
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator
from pydantic import TypeAdapter, ValidationError

from doeservice.api.openapi.rewrite import SCHEMAS, fields, name_inline_schemas, operations, parts
from doeservice.api.openapi.schema_names import NAMES, OUTPUTS
from doeservice.engine.registry import AnyMethod
from tests.support.api import answer


@pytest.fixture(scope="module")
def document():
    # Another test holds this file to the code, and reading it is quicker than building it.
    return json.loads((Path(__file__).parents[2] / "openapi" / "openapi.json").read_text())


@pytest.fixture(scope="module")
def schemas(document):
    return document["components"]["schemas"]


def test_every_listed_name_still_has_its_field(document):
    by_place = dict(fields(document))
    for name, place, _ in (OUTPUTS, *(name for names in NAMES.values() for name in names)):
        assert f'"{SCHEMAS}{name}"' in json.dumps(by_place[place]), name


def test_no_field_makes_a_class_of_its_own(document):
    inline = {
        place
        for place, field in fields(document)
        for part in parts(field)
        if part.keys() & {"enum", "oneOf", "properties"} or part.get("type") == "object"
    }
    assert inline == set()


def test_only_tags_and_constants_have_a_default(document, schemas):
    assert [at for at, each in fields(document) if "default" in each and "const" not in each] == []
    assert schemas["LeaseRequest"]["properties"]["count"]["description"].endswith("Default: `1`.")
    assert schemas["Factor"]["properties"]["environmental"]["description"].endswith("`false`.")


def test_a_member_of_a_union_requires_its_tag_and_knows_it(schemas):
    unions = [schema["discriminator"] for schema in schemas.values() if "oneOf" in schema]
    assert len(unions) >= 4
    for union in unions:
        for value, reference in union["mapping"].items():
            member, tag = schemas[reference.removeprefix(SCHEMAS)], union["propertyName"]
            assert tag in member["required"]
            assert member["properties"][tag]["default"] == value


def test_a_request_never_has_to_spell_out_a_null(document, schemas):
    # Only what a user sends refuses unknown fields.
    sent = [model for model in schemas.values() if model.get("additionalProperties") is False]
    assert len(sent) > 50
    required = [model["properties"][name] for model in sent for name in model.get("required", [])]
    parameters = [
        each["schema"] for op in operations(document) for each in op.get("parameters", [])
    ]
    # A gap inside a series is a null, but a field as a whole never needs to be one.
    wholes = [each.get("anyOf", [each]) for each in required + parameters]
    assert [each for each in wholes if {"type": "null"} in each] == []


def test_every_operation_has_one_described_tag(document):
    used = {tuple(operation["tags"]) for operation in operations(document)}
    assert used == {(tag["name"],) for tag in document["tags"]}


@pytest.mark.parametrize(
    ("design", "is_valid"),
    [
        ({"method": "sequential_bifurcation", "threshold": {"y": 1}}, True),
        ({"method": "sequential_bifurcation", "threshold": {"y": -1}}, False),
        ({"method": "sequential_bifurcation", "threshold": {"": 1}}, False),
        ({"method": "response_surface", "max_scenarios": 5001}, False),
        ({"method": "central_composite", "axial_distance": "inscribed"}, True),
        ({"method": "stagewise", "axial_distance": "inscribed"}, False),
        ({"scenarios": 5}, False),
    ],
)
def test_the_reworded_schemas_allow_what_the_service_does(document, design, is_valid):
    schema = {"$ref": SCHEMAS + "Design", "components": document["components"]}
    assert Draft202012Validator(schema).is_valid(design) == is_valid
    try:
        TypeAdapter(AnyMethod).validate_python(design)
    except ValidationError:
        assert not is_valid
    else:
        assert is_valid


def test_a_name_that_is_taken_is_refused():
    schemas = {"Box": {"properties": {"color": {"enum": ["red"]}}}, "BoxColor": {}}
    with pytest.raises(ValueError, match=r"called BoxColor; one is at Box\.color"):
        name_inline_schemas({"paths": {}, "components": {"schemas": schemas}})


@pytest.mark.parametrize(
    ("route", "body", "name"),
    [
        ("predictions", {"points": [{"x": 0.5}]}, "confidence"),
        ("validation", {}, "alpha"),
        ("validation", {}, "tolerance"),
    ],
)
def test_an_argument_for_tables_is_not_ignored_beside_json(api, route, body, name):
    """A generated function offers it next to either body."""
    response = api.http.post(f"/v1/metamodels/any/{route}", params={name: 0.5}, json=body)
    assert f"`{name}` in the query is for a table" in answer(response, 422)["detail"]


def test_a_field_that_several_methods_share_has_one_type(schemas):
    # A union would break programs that read the field with its released type.
    for field, schema in schemas["Summary"]["properties"].items():
        types = [each for each in schema.get("anyOf", []) if each != {"type": "null"}]
        assert len(types) <= 1, field

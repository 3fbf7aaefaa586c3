import json
import re
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

from doeservice.api.app import create_app

EXPORTED = Path(__file__).parents[2] / "openapi" / "openapi.json"


@pytest.fixture(scope="module")
def document():
    return create_app().openapi()


def operations(document):
    return [operation for path in document["paths"].values() for operation in path.values()]


def sent_schemas(document):
    """The schemas that a request body can reach, by name."""
    schemas, reached = document["components"]["schemas"], {}
    waiting = [
        operation.get("requestBody", {})
        for operation in operations(document)
        # Nobody writes an archive: it is sent back as it came.
        if operation["operationId"] != "import_experiment"
    ]
    while waiting:
        for name in re.findall(r'"#/components/schemas/([^"]+)"', json.dumps(waiting.pop())):
            if name not in reached:
                reached[name] = schemas[name]
                waiting.append(schemas[name])
    return reached


def holds_model(schema, document):
    names = re.findall(r'"#/components/schemas/([^"]+)"', json.dumps(schema))
    return any({"properties", "oneOf"} & document["components"]["schemas"][n].keys() for n in names)


def test_the_exported_document_is_current(document):
    # Compared apart from the assertion, whose report would print both documents whole.
    is_current = json.loads(EXPORTED.read_text()) == document
    assert is_current, "run `make openapi`"


def test_operations_and_schemas_have_clean_names(document):
    ids = [operation["operationId"] for operation in operations(document)]
    assert len(set(ids)) == len(ids)
    assert [id for id in ids if not re.fullmatch(r"[a-z]+(_[a-z]+){0,3}", id)] == []
    assert [name for name in document["components"]["schemas"] if not name.isalpha()] == []
    assert all(operation["description"] for operation in operations(document))


def test_all_that_a_user_sends_has_a_description_and_a_valid_example(document):
    fields = {
        f"{name}.{field}": schema
        for name, model in sent_schemas(document).items()
        for field, schema in model.get("properties", {}).items()
    } | {
        f"{operation['operationId']}.{parameter['name']}": parameter | parameter["schema"]
        for operation in operations(document)
        for parameter in operation.get("parameters", [])
    }
    assert len(fields) > 50
    assert [name for name, schema in fields.items() if not schema.get("description")] == []
    # A field that holds other models is shown by their examples.
    plain = {name: schema for name, schema in fields.items() if not holds_model(schema, document)}
    assert [name for name, schema in plain.items() if not schema.get("examples")] == []

    for schema in (*fields.values(), *sent_schemas(document).values()):
        validator = Draft202012Validator(schema | {"components": document["components"]})
        for example in schema.get("examples", []):
            validator.validate(example)


def test_the_docs_page_needs_nothing_from_the_internet(api):
    page = api.http.get("/docs").text
    links = re.findall(r'(?:src|href)="([^"]+)"', page)
    assert len(links) >= 2
    assert all("//" not in link and api.http.get(link).status_code == 200 for link in links)

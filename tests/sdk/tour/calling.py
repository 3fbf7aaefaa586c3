"""Call an operation of the generated client, and hold what it parsed against what was sent."""

import json
import os
from datetime import datetime
from importlib import import_module

import attrs
from doe_sdk import AuthenticatedClient
from doe_sdk.models import Problem

client = AuthenticatedClient(os.environ["DOE_URL"], token=os.environ["DOE_KEY"])
DOCUMENT = client.get_httpx_client().get("/openapi.json").json()
OPERATIONS = {
    operation["operationId"]: import_module(
        f"doe_sdk.api.{operation['tags'][0]}.{operation['operationId']}"
    )
    for path in DOCUMENT["paths"].values()
    for operation in path.values()
}
succeeded = set()


def tags_of(union):
    """The values of `method` or `kind` that the document gives a union."""
    return set(DOCUMENT["components"]["schemas"][union]["discriminator"]["mapping"])


def call(name, *path, expect=None, client=client, **arguments):
    response = OPERATIONS[name].sync_detailed(*path, client=client, **arguments)
    is_expected = response.status_code == expect if expect else response.status_code < 300
    assert is_expected, (name, response.status_code, response.content)
    assert isinstance(response.parsed, Problem) == (response.status_code >= 400), name
    if response.content and "json" in response.headers.get("content-type", ""):
        check_classes(response.parsed, name)
        check_same(response.parsed.to_dict(), json.loads(response.content), name)
    if response.status_code < 300:
        succeeded.add(name)
    return response.parsed


def check_classes(value, place):
    """Where a union's member fails to parse, the client keeps the raw value and says nothing."""
    assert not isinstance(value, dict), f"{place} was left as a dict"
    if isinstance(value, list):
        for item in value:
            check_classes(item, place)
    elif attrs.has(type(value)) and type(value).__name__ != "StoredData":
        fields = attrs.asdict(value, recurse=False)
        by_name = fields.pop("additional_properties", {})
        assert not (fields and by_name), f"{place} has the undocumented {list(by_name)}"
        for name, field in (fields | by_name).items():
            check_classes(field, f"{place}.{name}")


def check_same(parsed, sent, place):
    if isinstance(sent, dict):
        assert parsed.keys() == sent.keys(), place
        for name in sent:
            check_same(parsed[name], sent[name], f"{place}.{name}")
    elif isinstance(sent, list):
        for pair in zip(parsed, sent, strict=True):
            check_same(*pair, place)
    elif parsed != sent:
        # A time comes back with +00:00 for Z.
        assert datetime.fromisoformat(parsed) == datetime.fromisoformat(sent), place

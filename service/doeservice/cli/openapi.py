"""`doe openapi`."""

import json

import typer


def openapi() -> None:
    """Print the OpenAPI document, for generating clients."""
    from doeservice.api.app import create_app

    typer.echo(json.dumps(create_app().openapi(), indent=2))

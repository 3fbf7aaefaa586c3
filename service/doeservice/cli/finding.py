"""Find the metamodel that a user means."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from doeservice.cli.common import CommandError, find_experiment

if TYPE_CHECKING:
    from doeservice.client import Client, Metamodel

ModelOrExperiment = Annotated[
    str,
    typer.Argument(
        metavar="MODEL", help="A metamodel's id, or an experiment's id or name for its newest."
    ),
]
OfResponse = Annotated[
    str | None, typer.Option(metavar="NAME", help="Needed if several have a metamodel.")
]


def find_metamodel(client: "Client", id: str) -> "Metamodel | None":
    from doeservice.client import ServiceError

    try:
        return client.metamodel(id)
    except ServiceError as error:
        if error.status != 404:
            raise
    return None


def find_newest_metamodel(client: "Client", what: str, response: str | None) -> "Metamodel":
    """The metamodel with that id, or else the newest of the experiment with that id or name."""
    if model := find_metamodel(client, what):
        if response not in (None, model.details["response"]):
            raise CommandError(f"{what} models {model.details['response']!r}, not {response!r}.")
        return model
    experiment = find_experiment(client, what)
    fits = [each for each in experiment.metamodels() if each["status"] == "ready"]
    if response is None and len(names := dict.fromkeys(each["response"] for each in fits)) > 1:
        raise CommandError(f"Choose a --response: there are metamodels of {list(names)}.")
    for fit in fits:
        if response in (None, fit["response"]):
            return client.metamodel(fit["id"])
    of_response = "" if response is None else f" of {response!r}"
    raise CommandError(f"{what} has no metamodel{of_response} yet. `doe fit` makes one.")


def factors_of(client: "Client", model: "Metamodel") -> list[dict[str, Any]]:
    factors: list[dict[str, Any]] = client.experiment(model.details["experiment_id"]).details[
        "factors"
    ]
    return factors

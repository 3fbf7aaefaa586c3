"""The way in: a service, its experiments and its metamodels."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import httpx2

from doeservice.client.connection import Connection, Json, segment
from doeservice.client.errors import ClientError
from doeservice.client.experiment import Experiment
from doeservice.client.metamodel import Metamodel
from doeservice.client.private_server import PrivateServer


class Client:
    """A service at `url`, or else a private one that keeps its data in `database_url`.

    `url`, `key` and `database_url` default to DOE_URL, DOE_KEY and DOE_DATABASE_URL, and the
    database then to the file doe.db. A request waits out an outage of `patience` seconds. Without
    that argument it waits a minute, but only two seconds if the address has never answered.
    """

    def __init__(
        self,
        url: str | None = None,
        key: str | None = None,
        database_url: str | None = None,
        *,
        patience: float | None = None,
    ) -> None:
        if url and database_url:
            raise ClientError("Give the URL of a service or that of a database, but not both.")
        key = key or os.environ.get("DOE_KEY")
        if not database_url and (url := url or os.environ.get("DOE_URL")):
            self._server = None
            self.connection = Connection(url, key, patience)
        else:
            self._server = PrivateServer(database_url)
            self.connection = Connection(self._server.url, key, patience, self._server)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """End the connections, and the private server if there is one."""
        self.connection.close()
        if self._server is not None:
            self._server.stop()

    @property
    def url(self) -> str:
        return self.connection.url

    @property
    def is_private(self) -> bool:
        """Whether the service ends with this client."""
        return self._server is not None

    def request(self, method: str, path: str, **options: Any) -> httpx2.Response:
        """Any request, with httpx2's options. An answer other than 2xx raises `ServiceError`."""
        return self.connection.request(method, path, **options)

    def create(
        self, study: Mapping[str, Any] | str | Path | None = None, /, **fields: Any
    ) -> Experiment:
        """A new experiment, from a study, a study file or keywords. Keywords come out on top."""
        if isinstance(study, str | Path):
            from doeservice.files.studies import read_study

            study = read_study(Path(study))
        body = {**(study or {}), **fields}
        created = self.connection.call("POST", "/v1/experiments", body)
        return Experiment(self.connection, created, names_responses="responses" in body)

    def experiment(self, id: str) -> Experiment:
        found = self.connection.call("GET", f"/v1/experiments/{segment(id)}")
        return Experiment(self.connection, found)

    def experiments(self) -> list[Json]:
        """Each experiment's id, name, method, status and progress, the newest first."""
        return list(self.connection.items("/v1/experiments"))

    def metamodel(self, id: str) -> Metamodel:
        """A stored metamodel, once its fit has ended."""
        found = self.connection.call("GET", f"/v1/metamodels/{segment(id)}")
        return Metamodel.when_ready(self.connection, found)

    def design(
        self,
        factors: Sequence[Mapping[str, Any]],
        design: Mapping[str, Any] | str | None = None,
        **options: Any,
    ) -> Json:
        """The `points` and `properties` of a one-shot design, given by its method or in full."""
        if design is not None:
            options["design"] = {"method": design} if isinstance(design, str) else design
        return self.connection.call("POST", "/v1/designs", {"factors": factors, **options})

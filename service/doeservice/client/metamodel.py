"""A fitted metamodel, and the questions that it answers."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, Self, overload

from doeservice.client.connection import Connection, Json, segment
from doeservice.client.errors import ClientError


class Metamodel:
    """Keywords are the fields of each request, and answers are as the service gives them."""

    def __init__(self, connection: Connection, details: Json) -> None:
        self.id: str = details["id"]
        self.details = details
        """Its kind and response, and its coefficients or parameters."""
        self.path = f"/v1/metamodels/{segment(self.id)}"
        self._connection = connection

    @classmethod
    def when_ready(cls, connection: Connection, details: Json) -> Self:
        path = f"/v1/metamodels/{segment(details['id'])}"
        while details["status"] == "fitting":
            details = connection.call("GET", path, params={"wait_seconds": 25})
        if details["status"] != "ready":
            raise ClientError(f"The fit of {details['id']} has failed. {details.get('error')}")
        return cls(connection, details)

    def __repr__(self) -> str:
        return f"<Metamodel {self.id}: {self.details['kind']} of {self.details['response']!r}>"

    @overload
    def predict(self, points: Mapping[str, Any], **options: Any) -> Json: ...
    @overload
    def predict(self, points: Iterable[Mapping[str, Any]], **options: Any) -> list[Json]: ...

    def predict(self, points: Any, **options: Any) -> Json | list[Json]:
        """The `mean`, `std_error` and interval at one point, or at each of a list or data frame."""
        is_one = isinstance(points, Mapping)
        body = {"points": [points] if is_one else points, **options}
        predictions: list[Json] = self._ask("predictions", body)["predictions"]
        return predictions[0] if is_one else predictions

    def diagnostics(self) -> Json:
        """Whether it can be trusted: the `verdict`, its `reasons`, and cross-validation."""
        return self._connection.call("GET", f"{self.path}/diagnostics")

    def sensitivity(self, **options: Any) -> Json:
        """Each factor's share of the response's variance, in `indices`."""
        return self._ask("sensitivity", options)

    def optimum(
        self, goal: Literal["minimize", "maximize", "target"] = "minimize", **options: Any
    ) -> Json:
        """The best `inputs`, and what is `predicted` there."""
        return self._ask("optimum", {"goal": goal, **options})

    def _ask(self, question: str, body: Json) -> Json:
        return self._connection.call("POST", f"{self.path}/{question}", body)

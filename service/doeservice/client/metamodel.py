"""A fitted metamodel, and the questions that it answers."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal, Self, Unpack, cast, overload

from doeservice.client.connection import Connection, Json, segment
from doeservice.client.errors import ClientError

if TYPE_CHECKING:
    from doeservice.client.types import answers, requests


class Metamodel:
    """A fitted metamodel at a service. `Experiment.fit` and `Client.metamodel` return one.

    Its `details` hold its kind and response, and its coefficients or parameters.

    Parameters
    ----------
    connection
        The connection of a `Client`.
    details
        The metamodel, as the service describes it.

    Examples
    --------
    >>> model
    <Metamodel ...: polynomial of 'cost'>
    """

    def __init__(self, connection: Connection, details: Mapping[str, Any]) -> None:
        self.id: str = details["id"]
        self.details = cast("answers.Metamodel", details)
        """Its kind and response, and its coefficients or parameters."""
        self.path = f"/v1/metamodels/{segment(self.id)}"
        self._connection = connection

    @classmethod
    def when_ready(cls, connection: Connection, details: Mapping[str, Any]) -> Self:
        """Wait for a fit that has been started to end.

        Parameters
        ----------
        connection
            The connection of a `Client`.
        details
            The metamodel as the service describes it, whose status may still be "fitting".

        Returns
        -------
        Metamodel
            The fitted metamodel.

        Raises
        ------
        ClientError
            If the fit has failed.

        Examples
        --------
        >>> from doeservice.client import Metamodel
        >>> body = {"kind": "polynomial"}
        >>> started = doe.request("POST", f"{experiment.path}/metamodels", json=body).json()
        >>> Metamodel.when_ready(doe.connection, started).details["status"]
        'ready'
        """
        path = f"/v1/metamodels/{segment(details['id'])}"
        while details["status"] == "fitting":
            details = connection.call("GET", path, params={"wait_seconds": 25})
        if details["status"] != "ready":
            raise ClientError(f"The fit of {details['id']} has failed. {details.get('error')}")
        return cls(connection, details)

    def __repr__(self) -> str:
        return f"<Metamodel {self.id}: {self.details['kind']} of {self.details['response']!r}>"

    @overload
    def predict(
        self, points: Mapping[str, Any], **options: Unpack[requests.PredictKeywords]
    ) -> answers.Prediction: ...
    @overload
    def predict(
        self, points: Iterable[Mapping[str, Any]], **options: Unpack[requests.PredictKeywords]
    ) -> list[answers.Prediction]: ...

    def predict(
        self, points: Any, **options: Unpack[requests.PredictKeywords]
    ) -> answers.Prediction | list[answers.Prediction]:
        """Predict the response, with a standard error and a confidence interval.

        Parameters
        ----------
        points
            One point as a mapping from factors to values, or a list or data frame of points.
        **options
            The `confidence` level of the intervals.

        Returns
        -------
        dict or list of dict
            For each point, the `mean`, `std_error`, `ci_low` and `ci_high`, and whether it is
            `extrapolated`. One mapping gives one dict. For a series response those four are None,
            and `series` holds them as lists, beside its `index`.

        Examples
        --------
        >>> round(model.predict({"speed": 2.5})["mean"], 2)
        5.25
        >>> [each["extrapolated"] for each in model.predict([{"speed": 3}, {"speed": 9}])]
        [False, True]
        """
        is_one = isinstance(points, Mapping)
        body = {"points": [points] if is_one else points, **options}
        predictions: list[answers.Prediction] = self._post("predictions", body)["predictions"]
        return predictions[0] if is_one else predictions

    def diagnostics(self) -> answers.Diagnostics:
        """Check whether the metamodel can be trusted.

        Returns
        -------
        dict
            The `verdict`, its `reasons`, and the results of `cross_validation`. For a series
            response, `curve` has the errors along the index.

        Examples
        --------
        >>> experiment.fit("polynomial", terms="linear").diagnostics()["verdict"]
        'inadequate'
        """
        return cast("answers.Diagnostics", self._connection.call("GET", f"{self.path}/diagnostics"))

    def add_validation_runs(
        self, scenarios: int | None = None, replications: int | None = None
    ) -> answers.AddedValidationRuns:
        """Add runs to the experiment that test the metamodel over the whole region.

        They change neither the method's choices nor its budget. Make them with `Experiment.run`,
        and then call `validate`.

        Parameters
        ----------
        scenarios, replications
            How many scenarios to add, and how many runs for each. By default, as many as the
            `validation_plan` of the diagnostics says.

        Returns
        -------
        dict
            The numbers of the new `scenarios`, and their `run_ids`.

        Examples
        --------
        >>> len(model.add_validation_runs(scenarios=4)["run_ids"])
        4
        """
        body = {"scenarios": scenarios, "replications": replications}
        return cast("answers.AddedValidationRuns", self._post("validation-runs", body))

    def validate(self, tolerance: float | None = None) -> answers.NewScenarioTest:
        """Judge the metamodel by its validation runs, or else by all that it has not seen.

        Parameters
        ----------
        tolerance
            The largest adequate error, as a share of the response's standard deviation. The
            default is that of the fit.

        Returns
        -------
        dict
            The `verdict`, its `reasons`, and each new scenario beside its prediction.

        Examples
        --------
        >>> added = model.add_validation_runs()
        >>> summary = experiment.run(simulate, quiet=True)
        >>> model.validate()["verdict"]
        'adequate'
        """
        return cast("answers.NewScenarioTest", self._post("validation", {"tolerance": tolerance}))

    def sensitivity(self, **options: Unpack[requests.SensitivityKeywords]) -> answers.Sensitivity:
        """Estimate each factor's share of the response's variance, as Sobol indices.

        Parameters
        ----------
        **options
            The number of `samples`, and the `confidence` level of the intervals.

        Returns
        -------
        dict
            Under `indices`, the `first_order` and `total` index of each factor, with intervals.
            For a series response they are for the whole curve, and `series` has them at each place.

        Examples
        --------
        >>> [(each["factor"], round(each["total"], 1)) for each in model.sensitivity()["indices"]]
        [('speed', 1.0)]
        """
        return cast("answers.Sensitivity", self._post("sensitivity", options))

    def optimum(
        self,
        goal: Literal["minimize", "maximize", "target"] = "minimize",
        **options: Unpack[requests.OptimumKeywords],
    ) -> answers.Optimum:
        """Find the inputs for which the metamodel predicts the best response.

        Parameters
        ----------
        goal
            Whether to minimize or maximize the response, or to bring it to a target.
        **options
            The target's `value`, the factors to hold `fixed`, `constraints` on the factors,
            `limits` on other responses by name, and the `confidence` level.

        Returns
        -------
        dict
            The best `inputs`, and the response that is `predicted` there, with its interval.

        Examples
        --------
        >>> best = model.optimum("minimize")
        >>> round(best["inputs"]["speed"], 2), round(best["predicted"], 2)
        (1.0, 3.0)
        """
        return cast("answers.Optimum", self._post("optimum", {"goal": goal, **options}))

    def confirm(
        self, inputs: Mapping[str, Any], replications: int | None = None
    ) -> answers.AddedValidationRuns:
        """Add runs at one point to the experiment, such as at an optimum.

        They do not count against the method's budget. Make them with `Experiment.run`.

        Parameters
        ----------
        inputs
            A value for every factor.
        replications
            The number of runs. By default the experiment's `count`, and under noise at least three.

        Returns
        -------
        dict
            The point's number under `scenarios`, and the `run_ids`.

        Examples
        --------
        >>> len(model.confirm({"speed": 1.2345})["run_ids"])
        1
        """
        body = {"points": [inputs], "replications": replications}
        return cast("answers.AddedValidationRuns", self._post("validation-runs", body))

    def _post(self, route: str, body: Mapping[str, Any]) -> Json:
        return self._connection.call("POST", f"{self.path}/{route}", body)

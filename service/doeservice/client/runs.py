"""A run to simulate, and the outputs that are wanted of it."""

import math
import reprlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields
from itertools import islice
from typing import Any, Self, TypeAlias

from doeservice.client.errors import Infeasible, RunError
from doeservice.printed_numbers import printed_forms

Value: TypeAlias = bool | int | float | str
Outputs: TypeAlias = dict[str, float]

BOOLEAN_WORDS = {"true": 1.0, "false": 0.0}
_DENIALS = ("", "false", "no", "none")


@dataclass(frozen=True)
class Run:
    """One replication of one scenario, leased for simulation. `Experiment.ask` returns these.

    Parameters
    ----------
    id
        The run's id.
    scenario, replication
        The numbers of its scenario and of its replication, each counted from 1.
    inputs
        The value of each factor and constant.
    seed
        The seed for the simulator's random numbers.
    antithetic
        Whether the simulator should use 1 - u in place of each uniform random number u.
    lease
        The number of the lease, which tells this attempt at the run from earlier ones.

    Examples
    --------
    >>> [run] = doe.create(study).ask()
    >>> run.scenario, run.replication, run.inputs
    (1, 1, {'speed': 0.0})
    """

    id: str
    scenario: int
    replication: int
    inputs: dict[str, Any]
    seed: int
    antithetic: bool
    lease: int

    @classmethod
    def from_json(cls, run: Mapping[str, Any]) -> Self:
        """Make a run from an answer of the service.

        Parameters
        ----------
        run
            One of the `runs` in the answer to a request for leases.

        Returns
        -------
        Run
            The run, which can be passed to `Experiment.tell`.

        Examples
        --------
        >>> from doeservice.client import Run
        >>> answer = doe.request("POST", f"{doe.create(study).path}/next", json={}).json()
        >>> Run.from_json(answer["runs"][0]).inputs
        {'speed': 0.0}
        """
        return cls(**{field.name: run[field.name] for field in fields(cls)})

    @property
    def label(self) -> str:
        """How messages refer to the run.

        Examples
        --------
        >>> doe.create(study).ask()[0].label
        'scenario 1'
        """
        replication = f", replication {self.replication}" if self.replication > 1 else ""
        return f"scenario {self.scenario}{replication}"


class FailureValueError(RunError):
    """A run has given outputs that stand for a failure."""

    def __init__(self, message: str, outputs: Outputs) -> None:
        super().__init__(message)
        self.outputs = outputs


@dataclass(frozen=True)
class WantedOutputs:
    """The outputs of a study. If it names none, a simulator's only output serves by any name."""

    names: tuple[str, ...]
    are_named: bool = True
    on_other_name: Callable[[str], object] = str
    # The outputs that a proportion reads as 1 or 0, and which may be the words true and false.
    binary_names: tuple[str, ...] = ()

    @classmethod
    def of(cls, specification: Mapping[str, Any], *, are_named: bool = True) -> Self:
        names, binary_names = [], []
        for response in specification["responses"]:
            output = response["output"] or response["name"]
            names += [output, response["denominator"], response["weight"]]
            # A service of an earlier release does not have this field.
            names.append(response.get("std_error"))
            if response["estimate"] == "proportion" and response["above"] is None:
                binary_names.append(output)
            for control in response["controls"]:
                names += [control["output"], control["mean_output"]]
        distinct = tuple(dict.fromkeys(name for name in names if name is not None))
        return cls(distinct, are_named, binary_names=tuple(binary_names))

    def pick(self, given: Any) -> Outputs:
        """Take the outputs from a simulator's numbers, by name or in order. Ignore other names.

        Raises `Infeasible` if the simulator gave a reason under `infeasible` in their place.
        """
        if hasattr(given, "_asdict"):
            given = given._asdict()
        elif hasattr(given, "__dataclass_fields__"):
            given = {field.name: getattr(given, field.name) for field in fields(given)}
        values = self._by_name(dict(given)) if hasattr(given, "keys") else self._in_order(given)
        pairs = zip(self.names, values, strict=True)
        return {name: self._as_number(name, value) for name, value in pairs}

    def infeasible_reason(self, given: Mapping[Any, Any]) -> str | None:
        """The text under `infeasible`, unless that is an output or all the outputs are there."""
        reason = given.get("infeasible")
        is_stated = reason is True or (isinstance(reason, str) and reason.lower() not in _DENIALS)
        has_outputs = not any(_is_gap(given.get(name)) for name in self.names)
        if not is_stated or has_outputs or "infeasible" in self.names:
            return None
        return str(Infeasible() if reason is True else reason)

    def _as_number(self, name: str, value: Any) -> float:
        if isinstance(value, str) and value.lower() in BOOLEAN_WORDS:
            if name in self.binary_names:
                return BOOLEAN_WORDS[value.lower()]
            raise RunError(
                f"The output {name!r} is {value!r}, not a finite number. True and false are only "
                "for a response with `estimate: proportion` and no `above`."
            )
        return _finite_number(name, value)

    def _by_name(self, given: Mapping[Any, Any]) -> list[Any]:
        if reason := self.infeasible_reason(given):
            raise Infeasible(reason)
        missing = [name for name in self.names if name not in given]
        if not missing:
            return [given[name] for name in self.names]
        if isinstance(given.get("error"), str):
            raise RunError(f"The simulator reported an error: {given['error']}")
        if self.are_named:
            raise RunError(f"The outputs lack {listing(missing)}; they have {listing(given)}.")
        if len(given) != 1:
            raise RunError(
                f"The outputs are {listing(given)}. Name those to study under `responses`."
            )
        [(name, value)] = given.items()
        self.on_other_name(name)
        return [value]

    def _in_order(self, given: Any) -> list[Any]:
        given = given.tolist() if hasattr(given, "tolist") else given
        values = list(given) if isinstance(given, list | tuple) else [given]
        if len(values) != len(self.names):
            raise RunError(
                f"The simulator gave {reprlib.repr(given)}, but the study needs one number for "
                f"each of: {listing(self.names)}."
            )
        return values


def check_failure_values(specification: Mapping[str, Any], outputs: Outputs) -> None:
    """Raise `FailureValueError` if the service will count a run with these outputs as failed."""
    for response in specification["responses"]:
        name = response["output"] or response["name"]
        for value in response.get("failure_values", ()):
            if outputs.get(name) in printed_forms(value):
                message = f"The output {name!r} is {value:.15g}, one of its `failure_values`."
                raise FailureValueError(message, outputs)


def _is_gap(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def _finite_number(name: str, value: Any) -> float:
    try:
        # numpy would drop an imaginary part with no more than a warning.
        number = math.nan if isinstance(value, complex) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise RunError(f"The output {name!r} is {reprlib.repr(value)}, not a finite number.")
    return number


def listing(names: Iterable[object], max_names: int = 8) -> str:
    """The first few names, quoted, for a message."""
    shown = [repr(name) for name in islice(names, max_names + 1)]
    return ", ".join(shown[:max_names] + ["..."] * (len(shown) > max_names)) or "none"

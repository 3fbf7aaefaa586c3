"""A run to simulate, and the outputs that are wanted of it."""

import math
import reprlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields
from itertools import islice
from typing import Any, Self, TypeAlias

from doeservice.client.connection import Json
from doeservice.client.errors import RunError

Value: TypeAlias = bool | int | float | str
Outputs: TypeAlias = dict[str, float]


@dataclass(frozen=True)
class Run:
    """One replication of one scenario. If `antithetic`, use 1 - u for each random number u."""

    id: str
    scenario: int
    replication: int
    inputs: dict[str, Any]
    seed: int
    antithetic: bool
    lease: int

    @classmethod
    def from_json(cls, run: Json) -> Self:
        return cls(**{field.name: run[field.name] for field in fields(cls)})

    @property
    def label(self) -> str:
        again = f", replication {self.replication}" if self.replication > 1 else ""
        return f"scenario {self.scenario}{again}"


@dataclass(frozen=True)
class WantedOutputs:
    """The outputs of a study. If it names none, a simulator's only output serves by any name."""

    names: tuple[str, ...]
    are_named: bool = True
    on_other_name: Callable[[str], object] = str

    @classmethod
    def of(cls, specification: Json, *, are_named: bool = True) -> Self:
        names = []
        for response in specification["responses"]:
            names += [response["output"] or response["name"]]
            names += [response["denominator"], response["weight"]]
            for control in response["controls"]:
                names += [control["output"], control["mean_output"]]
        return cls(tuple(dict.fromkeys(name for name in names if name is not None)), are_named)

    def pick(self, given: Any) -> Outputs:
        """From numbers by name, of which others are ignored; or from numbers in order."""
        if hasattr(given, "_asdict"):
            given = given._asdict()
        elif hasattr(given, "__dataclass_fields__"):
            given = {field.name: getattr(given, field.name) for field in fields(given)}
        values = self._by_name(dict(given)) if hasattr(given, "keys") else self._in_order(given)
        return {name: _number(name, value) for name, value in zip(self.names, values, strict=True)}

    def _by_name(self, given: Mapping[Any, Any]) -> list[Any]:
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


def _number(name: str, value: Any) -> float:
    try:
        # numpy would drop an imaginary part with no more than a warning.
        number = math.nan if isinstance(value, complex) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise RunError(f"The output {name!r} is {reprlib.repr(value)}, not a finite number.")
    return number


def listing(names: Iterable[object], most: int = 8) -> str:
    shown = [repr(name) for name in islice(names, most + 1)]
    return ", ".join(shown[:most] + ["..."] * (len(shown) > most)) or "none"

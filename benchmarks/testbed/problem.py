"""A simulator together with the factors and responses that a study of it declares."""

import random
from collections.abc import Callable, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from importlib.util import find_spec
from shutil import which

import numpy as np

Outputs = dict[str, float] | None


@dataclass(frozen=True)
class Problem:
    """One simulation model. Its simulator is imported at the first run, and not before."""

    name: str
    factors: list[dict]  # as a study declares them, without signs
    responses: list[str]
    model: Callable[[dict[str, float], int], Outputs]  # takes the values by name, and the seed
    is_noisy: bool = False
    held_out: bool = False  # for the final audit only: nothing may be tuned on it
    simulator: str | None = None  # the module or program that it needs; None if synthetic
    inert: frozenset[str] = frozenset()  # the factors that the model never reads

    @property
    def factor_names(self) -> list[str]:
        return [each["name"] for each in self.factors]

    @property
    def low(self) -> np.ndarray:
        return np.array([each["low"] for each in self.factors], dtype=float)

    @property
    def high(self) -> np.ndarray:
        return np.array([each["high"] for each in self.factors], dtype=float)

    @property
    def middle(self) -> np.ndarray:
        return np.array(list(self.values((self.low + self.high) / 2).values()), dtype=float)

    @property
    def is_installed(self) -> bool:
        return self.simulator is None or bool(find_spec(self.simulator) or which(self.simulator))

    def values(self, point: np.ndarray) -> dict[str, float]:
        """The coordinates of a point (k,) by factor name, with integer factors rounded."""
        if np.shape(point) != (len(self.factors),):
            raise ValueError(
                f"{self.name} has {len(self.factors)} factors, but the point has the shape "
                f"{np.shape(point)}. Give one value for each factor."
            )
        return {
            each["name"]: round(value) if each.get("type") == "integer" else value
            for each, value in zip(self.factors, np.asarray(point, float).tolist(), strict=True)
        }

    def simulate(self, point: np.ndarray, seed: int) -> Outputs:
        """The responses of one run at a point (k,) in natural units, or None if the run fails."""
        outputs = self.model(self.values(point), int(seed))
        if outputs is None or not np.isfinite(list(outputs.values())).all():
            return None
        return {response: float(outputs[response]) for response in self.responses}

    def reduced(self, names: Sequence[str]) -> "Problem":
        """The problem in these factors alone, in this order, with the others at their middle."""
        by_name = dict(zip(self.factor_names, self.factors, strict=True))
        if not set(names) <= set(by_name) or len(set(names)) < len(names):
            raise ValueError(
                f"Name factors of {self.name}, each only once. It has {', '.join(by_name)}."
            )
        fixed = self.values(self.middle)
        return replace(
            self,
            name=f"{self.name}_reduced",
            factors=[by_name[name] for name in names],
            model=lambda values, seed: self.model(fixed | values, seed),
            inert=self.inert.intersection(names),
        )


def factors(**ranges: tuple[float, float]) -> list[dict]:
    """Continuous factors, from their bounds by name."""
    return [{"name": name, "low": low, "high": high} for name, (low, high) in ranges.items()]


def integer_factors(**ranges: tuple[int, int]) -> list[dict]:
    return [each | {"type": "integer"} for each in factors(**ranges)]


def numbered(count: int, **ranges: tuple[float, float]) -> dict[str, tuple[float, float]]:
    """Repeats each range under the names `name_1` to `name_count`."""
    return {
        f"{name}_{number}": bounds
        for number in range(1, count + 1)
        for name, bounds in ranges.items()
    }


@contextmanager
def seeded_global_random(seed: int):
    """Seeds the `random` module for a simulator that draws from it, and restores it afterwards."""
    state = random.getstate()
    random.seed(seed)
    try:
        yield
    finally:
        random.setstate(state)

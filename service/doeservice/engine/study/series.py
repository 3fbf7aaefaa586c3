"""Outputs that are series: their index, their values, and the numbers derived from them."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any, Literal, TypeAlias

import numpy as np
from pydantic import Field, ValidationError

from doeservice.engine.core.errors import InputError, plural
from doeservice.engine.core.schema import Floats, Number, Options
from doeservice.engine.study.grids import ROUNDING, EvenSteps, after_steps, steps_between

# One value for each entry of the index. None or NaN is a gap.
SeriesValues: TypeAlias = Sequence[float | None] | Floats
Statistic: TypeAlias = Literal["mean", "max", "min", "last", "integral", "at"]


# A few bytes can ask for any number of entries, so this is checked before they are made.
_MAX_ENTRIES_FROM_STEPS = 1_000_000


class _Steps(Options):
    low: Number
    high: Number
    step: Annotated[Number, Field(gt=0)] = 1.0


def with_listed_indexes(responses: list[Any]) -> list[Any]:
    """The responses of a request, with each index that is given by its steps written out."""
    listed, room = [], _MAX_ENTRIES_FROM_STEPS
    for position, response in enumerate(responses):
        if not (isinstance(response, dict) and isinstance(response.get("index"), dict)):
            listed.append(response)
            continue
        try:
            index = _listed(response["index"], room)
        except InputError as error:
            raise error.within("responses", position, "index") from None
        listed.append(response | {"index": index})
        room -= len(index)
    return listed


def _listed(given: dict[str, Any], max_length: int) -> list[float]:
    try:
        low, high, step = dict(_Steps.model_validate(given)).values()
    except ValidationError:
        raise InputError(
            'An index is a list, or has even steps, as in {"low": 0, "high": 60, "step": 15}.'
        ) from None
    steps = steps_between(low, high, step)
    if not 0 <= steps < max_length:
        raise InputError(
            f"An index must rise from `low` to `high`, and those of a study may have "
            f"{_MAX_ENTRIES_FROM_STEPS:,} steps in all."
        )
    if abs(steps - round(steps)) > ROUNDING:
        raise InputError(
            f"Steps of {step:.15g} from {low:.15g} do not reach {high:.15g}. Set `high` to "
            f"{after_steps(low, step, int(steps)):.15g}, or change the step.",
            ("high",),
        )
    index: list[float] = EvenSteps(low, high, step, is_log=False).all_values().tolist()
    return index


def check_index(index: Sequence[float]) -> None:
    """Refuse an index that does not rise."""
    if len(positions := np.flatnonzero(np.diff(index) <= 0)):
        position = int(positions[0]) + 1
        raise InputError(
            f"An index must rise, but {index[position]:.15g} follows {index[position - 1]:.15g}. "
            "Sort it, and give each time or place once.",
            ("index", position),
        )


def as_series(name: str, given: object, length: int) -> Floats:
    """The output of that name as an array (length,) with NaN for a gap, or an `InputError`."""
    values = np.array(given, dtype=float)
    if values.ndim != 1:
        found = "a single number" if values.ndim == 0 else f"a table of shape {values.shape}"
        raise InputError(
            f"The output {name!r} is a series, so it needs a list of {plural(length, 'value')}, "
            f"not {found}.",
            (name,),
        )
    if len(values) != length:
        raise InputError(
            f"The series {name!r} has {plural(len(values), 'value')}, but its `index` has "
            f"{length:,}. Give one value for each entry of the index, with null for a gap.",
            (name,),
        )
    if len(positions := np.flatnonzero(np.isinf(values))):
        raise InputError(
            f"The series {name!r} holds {values[positions[0]]}. Give null for a gap, or report "
            "the run as failed.",
            (name, int(positions[0])),
        )
    return values


def _mean(_: Floats, values: Floats) -> float:
    # Dividing first keeps the sum of very large values finite.
    with np.errstate(over="ignore"):
        mean = values.mean()
    return float(mean if np.isfinite(mean) else (values / len(values)).sum())


def _integral(index: Floats, values: Floats) -> float:
    with np.errstate(over="ignore", invalid="ignore"):
        return float(np.diff(index) @ (values[1:] / 2 + values[:-1] / 2))


_OF_ALL_VALUES: dict[str, Callable[[Floats, Floats], float]] = {
    "mean": _mean,
    "max": lambda _, values: float(values.max()),
    "min": lambda _, values: float(values.min()),
    "integral": _integral,
}


def passes_over_gaps(statistic: Statistic) -> bool:
    """Whether it is computed from whatever values there are, and not read at one place."""
    return statistic in _OF_ALL_VALUES


def statistic_of(statistic: Statistic, at: float | None, index: Floats, values: Floats) -> float:
    """One number from a series (m,) over its index (m,), or NaN if gaps leave it unknown."""
    if statistic == "last":
        return float(values[-1])
    if at is not None:
        return float(np.interp(at, index, values))
    is_known = ~np.isnan(values)
    if not is_known.any():
        return np.nan
    return _OF_ALL_VALUES[statistic](index[is_known], values[is_known])

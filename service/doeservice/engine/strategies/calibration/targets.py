"""The measurements that a simulator is calibrated to."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from doeservice.engine.core.errors import InputError, plural
from doeservice.engine.core.schema import MAX_NUMBER, Floats, Integers, Name, Number, Options
from doeservice.engine.study import Study
from doeservice.engine.study.responses import Response

StdError = Annotated[float, Field(ge=1 / MAX_NUMBER, le=MAX_NUMBER)]


class Target(Options):
    """What was measured of one response."""

    response: Name = Field(description="The response that was measured.", examples=["flow"])
    value: Number | list[Number | None] = Field(
        description=(
            "The measurement. For a series it is a list with one value for each entry of the "
            "`index`, and null for a gap."
        ),
        examples=[[0.2, None, 1.4]],
    )
    std_error: StdError | list[StdError | None] | None = Field(
        default=None,
        description=(
            "The standard deviation of the measurement's error: one for all values, or a list with "
            "one for each. Left out, it is estimated from the residuals."
        ),
        examples=[0.05],
    )

    @model_validator(mode="before")
    @classmethod
    def _explain_common_mistakes(cls, fields: Any) -> Any:
        if isinstance(fields, str) or (isinstance(fields, dict) and "file" in fields):
            raise InputError(
                "The service cannot read your files. Name the file in a study file, which `doe` "
                "and the Python client read for you, or send the numbers as `value`."
            )
        std_error = fields.get("std_error") if isinstance(fields, dict) else None
        entries = std_error if isinstance(std_error, list) else [std_error]
        if any(isinstance(each, int | float) and each <= 0 for each in entries):
            raise InputError(
                "A standard error must be above 0. Leave it out if the measurement is exact.",
                ("std_error",),
            )
        return fields


def check_targets(study: Study, targets: Sequence[Target]) -> None:
    """Refuse targets that do not fit the study's responses."""
    seen = set()
    for position, target in enumerate(targets):
        try:
            _check_target(target, study.response(target.response))
            if target.response in seen:
                raise InputError(
                    f"{target.response!r} is a target twice. Give the mean of repeated "
                    "measurements, with the standard error of that mean.",
                    ("response",),
                )
        except InputError as error:
            raise error.within("design", "targets", position) from None
        seen.add(target.response)


def _check_target(target: Target, response: Response) -> None:
    name = response.name
    if response.index is None:
        for field in ("value", "std_error"):
            if isinstance(getattr(target, field), list):
                raise InputError(
                    f"{name!r} is a single number, so `{field}` cannot be a list. If it is a "
                    "series, give the response an `index`.",
                    (field,),
                )
        return
    size = len(response.index)
    if not isinstance(target.value, list):
        raise InputError(
            f"{name!r} is a series, so `value` must be a list of {plural(size, 'value')}.",
            ("value",),
        )
    for field in ("value", "std_error"):
        if isinstance(entries := getattr(target, field), list) and len(entries) != size:
            raise InputError(
                f"The index of {name!r} has {plural(size, 'value')}, but `{field}` has "
                f"{len(entries):,}. Give one for each, with null where nothing was measured.",
                (field,),
            )
    if all(value is None for value in target.value):
        raise InputError(f"{name!r} has only gaps. Give a value, or drop the target.", ("value",))
    std_errors = target.std_error if isinstance(target.std_error, list) else []
    for position, (value, std_error) in enumerate(zip(target.value, std_errors, strict=False)):
        if value is not None and std_error is None:
            raise InputError(
                f"{name!r} has a value at {response.index[position]:g} but no standard error. "
                "Give one for every value, or leave `std_error` out.",
                ("std_error", position),
            )


@dataclass(frozen=True)
class Measurements:
    """The m measured values of all targets, one target after another and without the gaps."""

    responses: list[Response]  # one for each target
    owners: Integers  # (m,) each value's target
    positions: Integers  # (m,) its position in the index of a series; 0 for a number
    places: Floats  # (m,) the index there; NaN for a number
    values: Floats  # (m,)
    std_errors: Floats  # (m,) NaN where none is stated

    @classmethod
    def of(cls, study: Study, targets: Sequence[Target]) -> Self:
        responses = [study.response(target.response) for target in targets]
        tables = []
        for number, (target, response) in enumerate(zip(targets, responses, strict=True)):
            given = (response.index, target.value, target.std_error)
            index, values, std_errors = (np.array(each, dtype=float, ndmin=1) for each in given)
            columns = np.broadcast_arrays(number, np.arange(len(values)), index, values, std_errors)
            tables.append(np.array(columns)[:, ~np.isnan(values)])
        owners, positions, *numbers = np.hstack(tables)
        return cls(responses, owners.astype(np.int64), positions.astype(np.int64), *numbers)

    def __len__(self) -> int:
        return len(self.values)

    def columns(self, target: int) -> Integers:
        """Where the values of one target are among the m."""
        return np.arange(*self.owners.searchsorted([target, target + 1]))

    def subset(self, columns: Integers) -> Self:
        return type(self)(
            self.responses,
            self.owners[columns],
            self.positions[columns],
            self.places[columns],
            self.values[columns],
            self.std_errors[columns],
        )

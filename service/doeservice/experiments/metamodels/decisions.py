"""Put a question to a stored metamodel: its optimum, sensitivity, risk and the like."""

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np
from sqlalchemy import Connection

from doeservice.engine.core.errors import InputError
from doeservice.engine.decisions.base import FittedMetamodel
from doeservice.engine.decisions.optimum import Optimum, OptimumRequest, find_optimum
from doeservice.experiments.context import Caller, Context
from doeservice.experiments.errors import NotFoundError
from doeservice.experiments.metamodels import predictions
from doeservice.experiments.metamodels.fitting import find_ready, study_of
from doeservice.store import metamodels
from doeservice.store.metamodels import MetamodelRow

Answer = TypeVar("Answer")

# Predictions times scenarios that take a few tenths of a second.
_QUICK_WORK = 20_000_000
_QUICK_FACTORS = 12
_QUICK_SCENARIOS = 1_000


class Question(Protocol):
    def predictions(self, factor_count: int) -> int:
        """About how many predictions the answer takes."""


def is_slow(context: Context, caller: Caller, id: str, question: Question | None) -> bool:
    with context.database.read() as connection:
        row = find_ready(connection, caller, id)
        factor_count = len(study_of(context, connection, row).factors)
        # A limit's metamodel may have been fitted later, to more scenarios.
        scenarios = max(
            each.scenario_count for each in (row, *_limited(connection, caller, row, question))
        )
    work = question.predictions(factor_count) * (scenarios + factor_count) if question else 0
    return work > _QUICK_WORK or factor_count > _QUICK_FACTORS or scenarios > _QUICK_SCENARIOS


def ask(
    context: Context, caller: Caller, id: str, analysis: Callable[[FittedMetamodel], Answer]
) -> Answer:
    return analysis(load_subject(context, caller, id))


def optimize(context: Context, caller: Caller, id: str, wanted: OptimumRequest) -> Optimum:
    with context.database.read() as connection:
        rows = _limited(connection, caller, find_ready(connection, caller, id), wanted)
    limited = [load_subject(context, caller, row.id) for row in rows]
    return find_optimum(load_subject(context, caller, id), wanted, limited)


def load_subject(context: Context, caller: Caller, id: str) -> FittedMetamodel:
    loaded = predictions.load(context, caller, id)
    with context.database.read() as connection:
        row = find_ready(connection, caller, id)
        points = metamodels.read_part(connection, row.pk, "data")["points"]
    return FittedMetamodel(
        study=loaded.study,
        response=row.options["response"],
        predictor=loaded.predictor,
        verdict=loaded.verdict,
        points=np.array(points, dtype=float),
        coverage=loaded.coverage,
    )


def _limited(
    connection: Connection, caller: Caller, row: MetamodelRow, question: Question | None
) -> list[MetamodelRow]:
    """The metamodels that a question's limits name."""
    rows = []
    for position, limit in enumerate(
        question.limits if isinstance(question, OptimumRequest) else []
    ):
        try:
            other = find_ready(connection, caller, limit.metamodel)
        except NotFoundError:
            other = None
        if other is None or other.experiment != row.experiment:
            raise InputError(
                f"This experiment has no metamodel {limit.metamodel[:80]!r}. Fit one to the "
                "response that you want to limit, and give its id.",
                ("limits", position, "metamodel"),
            )
        rows.append(other)
    return rows

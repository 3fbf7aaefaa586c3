"""How a use case declares its workload, from which the dispatcher decides where it runs.

A workload is a ratio: the size of a job, divided by the largest size that a thread of the server
should take on. A job whose workload is above `MAX_THREAD_WORKLOAD` runs in a child process. When
several sizes matter, the workload is the largest of their ratios::

    def _workload_of_export(context: Context, caller: Caller, id: str) -> float:
        row, _ = load_experiment(context, caller, id)
        return row.run_count / _MAX_RUNS_IN_THREAD

    @workload(_workload_of_export)
    def export(context: Context, caller: Caller, id: str) -> bytes: ...

A use case that declares nothing always runs in a thread.
"""

from collections.abc import Callable
from inspect import signature
from math import inf
from typing import TypeVar

from doeservice.experiments.context import Context

UseCase = TypeVar("UseCase", bound=Callable[..., object])

MAX_THREAD_WORKLOAD = 1.0
# These stand in for a ratio where the engine gives only a yes or a no, as `Method.is_slow` does.
LIGHT, HEAVY = 0.0, inf

_estimators: dict[Callable[..., object], Callable[..., float]] = {}


def workload(estimator: Callable[..., float]) -> Callable[[UseCase], UseCase]:
    """Declare the workload of the decorated use case.

    The estimator is called with the use case's own arguments. It runs in a transaction thread, so
    it may look rows up but must not compute. The use case and its arguments must be such that they
    can be sent to a child process, which rules out lambdas and nested functions.
    """

    def declare(use_case: UseCase) -> UseCase:
        # An estimator that cannot take the use case's arguments fails here, at import.
        signature(estimator).bind(*signature(use_case).parameters)
        _estimators[use_case] = estimator
        return use_case

    return declare


def declares_workload(use_case: Callable[..., object]) -> bool:
    return use_case in _estimators


def estimate_workload(
    context: Context, use_case: Callable[..., object], *arguments: object
) -> float:
    """The workload of ``use_case(context, *arguments)``."""
    return _estimators[use_case](context, *arguments) if declares_workload(use_case) else LIGHT

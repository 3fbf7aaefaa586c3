"""Real fits for the tests of the analyses."""

import numpy as np
from pydantic import TypeAdapter

from doeservice.engine.data import collect
from doeservice.engine.decisions.base import FittedMetamodel
from doeservice.engine.history import Run, Scenario
from doeservice.engine.registry import AnyMetamodel
from tests.engine.metamodels.kriging.cases import observed, unit_cube


def fitted(points, outputs, *, study=None, failed=(), kind="kriging", **options):
    """A metamodel of the outputs (n,) or (n, replications), by default on the unit cube."""
    study = study or unit_cube(points.shape[1])
    pairs = enumerate(zip(points, outputs, strict=True), 1)
    scenarios = [observed(number, point, sample) for number, (point, sample) in pairs]
    scenarios += [Scenario(0, "", point, [Run(1, "failed")]) for point in failed]
    data = collect(study, scenarios, study.responses[0])
    options = TypeAdapter(AnyMetamodel).validate_python({"kind": kind, **options})
    fit = options.fit(study, data)
    predictor = options.restore(study, fit.parameters)
    return FittedMetamodel(study, predictor, fit.diagnostics.verdict, data)


def point_of(answer):
    return np.array(list(answer.inputs.values()))


def says(answer, words):
    return any(words in warning for warning in answer.warnings)

"""What to know before trusting a Kriging fit."""

from collections.abc import Iterator

import numpy as np

from doeservice.engine.data import ResponseData
from doeservice.engine.errors import listing, plural
from doeservice.engine.metamodels.kriging.model import KrigingModel
from doeservice.engine.metamodels.kriging.prediction import AnyModel, process_of
from doeservice.engine.metamodels.kriging.system import SMALLEST_JITTER
from doeservice.engine.study import Study

_FEW_SCENARIOS_PER_FACTOR = 5


def caveats(study: Study, data: ResponseData, model: AnyModel) -> Iterator[str]:
    process = process_of(model)
    if model.training.is_constant:
        yield (
            "The response is the same in every scenario, so the model is that constant, its "
            "intervals have no width, and the length scales are null."
        )
    elif process.training.is_constant:
        yield (
            "The trend alone fits every scenario, so the intervals have no width, and the length "
            "scales are null."
        )
    else:
        yield from _of_the_design(study, process)
        yield from _of_the_noise(study, data, process)
    if twins := len(data) - len(model.training):
        yield (
            f"The results of {plural(twins, 'scenario')} count as replications of an earlier one, "
            "whose inputs are almost the same."
        )


def _of_the_design(study: Study, model: KrigingModel) -> Iterator[str]:
    training = model.training
    if constant := [study.space.names[column] for column in np.flatnonzero(~training.varies)]:
        yield (
            f"The data have only one value of {listing(constant)}, so the length scale is null, "
            "and predictions at other values are guesses."
        )
    wanted = _FEW_SCENARIOS_PER_FACTOR * int(training.varies.sum())
    if len(training) < wanted:
        yield (
            f"With only {len(training)} scenarios the length scales, and so the intervals, are "
            f"rough. Aim for {wanted} at the very least."
        )
    if model.system.jitter > SMALLEST_JITTER:
        yield (
            f"The correlation matrix was nearly singular, so a jitter of "
            f"{model.system.jitter:.0e} was added to its diagonal."
        )


def _of_the_noise(study: Study, data: ResponseData, model: KrigingModel) -> Iterator[str]:
    is_replicated = data.counts.max() > 1
    if study.replication is None:
        if model.nugget and not is_replicated:
            yield (
                "The model takes part of each output for noise (`nugget_std`), and does not pass "
                "through the data. If the simulator is deterministic, set `nugget` to `none`."
            )
    elif not model.noise.any():
        if not is_replicated:
            yield (
                "No scenario has two results, so the noise is unknown and the model passes through "
                "it. Replicate some scenarios."
            )
    elif study.replication.shares_seeds and not (is_replicated and model.training.is_noisy):
        yield (
            "Common seeds can shift all outputs together, which a nugget cannot tell from the "
            "response, so the intervals may be too narrow. Fit replications by likelihood."
        )
    elif not is_replicated:
        yield (
            "No scenario has two results, so the noise is estimated from the scatter around a "
            "smooth response, and taken to be equal everywhere. Replications would check that."
        )

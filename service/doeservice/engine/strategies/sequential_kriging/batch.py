"""The scenarios of one step, chosen so that each allows for those before it."""

from collections.abc import Mapping, Sequence

import numpy as np

from doeservice.engine.data import collect
from doeservice.engine.history import History, points_of
from doeservice.engine.metamodels.kriging.fit import FEWEST_SCENARIOS, fit_model
from doeservice.engine.metamodels.kriging.kernel import FAMILIES, to_inputs
from doeservice.engine.metamodels.kriging.model import KrigingModel
from doeservice.engine.metamodels.kriging.training import training_set
from doeservice.engine.metamodels.kriging.twins import merge_twins
from doeservice.engine.randomness import generator
from doeservice.engine.replication.pairs import usable
from doeservice.engine.schema import Floats
from doeservice.engine.space import point_key
from doeservice.engine.strategies.sequential_kriging.candidates import (
    CANDIDATE_COUNT,
    candidate_points,
    untaken,
)
from doeservice.engine.strategies.sequential_kriging.criteria import Criterion
from doeservice.engine.strategies.sequential_kriging.selection import Pick, pick
from doeservice.engine.study import Study

# With more responses than this, they take turns, which bounds the time and memory of a step.
MOST_MODELS = 10
# Likewise, past this many scenarios a random part of them guides the step.
_MOST_SCENARIOS = 2_000
# After this many picks the candidates are drawn afresh, so that there is always a wide choice.
_PICKS_PER_DRAW = CANDIDATE_COUNT // 8


def fit_models(study: Study, history: History) -> dict[str, KrigingModel]:
    """A model for each response that has enough results, and varies."""
    models: dict[str, KrigingModel] = {}
    scenarios = list(history)
    if len(scenarios) > _MOST_SCENARIOS:
        rng = generator(study.seed, "guiding scenarios", len(scenarios))
        scenarios = [scenarios[row] for row in rng.permutation(len(scenarios))[:_MOST_SCENARIOS]]
    count = len(study.responses)
    first = len(history) * MOST_MODELS % count if count > MOST_MODELS else 0
    for response in study.responses[first:] + study.responses[:first]:
        data = merge_twins(study.space, collect(study, scenarios, response))
        if len(data) < FEWEST_SCENARIOS or not np.isfinite(data.estimates).all():
            continue
        training = training_set(study.space, data)
        if not training.is_constant:
            models[response.name] = fit_model(training, list(FAMILIES))
        if len(models) == MOST_MODELS:
            break
    return models


class Batch:
    """New points, none of which is a scenario yet or is chosen twice."""

    def __init__(self, study: Study, history: History) -> None:
        self._study = study
        self._scenarios = list(history)
        self._taken = {scenario.key for scenario in history}
        self._existing = points_of(self._scenarios, len(study.space))
        self.points: Floats = np.empty((0, len(study.space)))

    def __len__(self) -> int:
        return len(self.points)

    def add_from(self, points: Floats, count: int) -> None:
        """Add up to `count` of these points (n, k), those farthest from the others first."""
        self._add(untaken(points, self._taken), [], count)

    def add_best(
        self, models: Mapping[str, KrigingModel], criterion: type[Criterion], count: int
    ) -> list[Pick]:
        """Add `count` candidates by the criterion, or fewer if no others are left."""
        space = self._study.space
        picks: list[Pick] = []
        while len(picks) < count:
            rng = generator(self._study.seed, "candidates", len(self._taken))
            candidates = candidate_points(self._study, self._taken, rng)
            if not len(candidates):
                break
            inputs = to_inputs(space, candidates)
            criteria = [
                criterion(model, inputs, self._unanswered(response))
                for response, model in models.items()
            ]
            picks += self._add(candidates, criteria, min(count - len(picks), _PICKS_PER_DRAW))
        return picks

    def _unanswered(self, response: str) -> Floats:
        """The inputs (u, k) that were asked for and have no result, the latest if many."""
        outputs = self._study.response(response).output_names
        rows = [not usable(scenario.runs, outputs).runs for scenario in self._scenarios]
        points = np.vstack([self._existing[rows], self.points])
        return to_inputs(self._study.space, points[-_MOST_SCENARIOS:])

    def _add(self, candidates: Floats, criteria: Sequence[Criterion], count: int) -> list[Pick]:
        space = self._study.space
        existing = to_inputs(space, np.vstack([self._existing, self.points]))
        picks = pick(to_inputs(space, candidates), existing, space.is_categorical, criteria, count)
        winners = candidates[[winner.candidate for winner in picks]]
        self.points = np.vstack([self.points, winners])
        self._taken.update(point_key(point) for point in winners)
        return picks

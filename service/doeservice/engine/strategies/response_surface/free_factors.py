"""A study with equalities, rewritten in its free factors.

Local designs need room in every direction. So the dependent factors are substituted out, and their
bounds become inequalities. For a mixture this is the slack-variable form.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from doeservice.engine.core.errors import InputError, listing
from doeservice.engine.core.schema import Floats
from doeservice.engine.history import History, points_of
from doeservice.engine.method import Step
from doeservice.engine.sampling.projection import (
    centered,
    meets_equalities,
    solve_dependent,
    without_rounding,
)
from doeservice.engine.study import Study
from doeservice.engine.study.constraints import Constraint
from doeservice.engine.study.factors import Value
from doeservice.engine.study.space import Space, point_key


class FreeFactorView:
    """A study and its history in the f free factors. Without equalities, they are as they were."""

    def __init__(self, study: Study, history: History) -> None:
        self.study, self.history, self._whole = study, history, study
        self._whole_points: dict[str, Floats] = {}
        if study.space.equalities:
            self.study = _reduced_study(study)
            self.history = self._reduced_history(history)

    def whole_step(self, step: Step) -> Step:
        """A step in the free factors, as a step in all of them."""
        if self.study is self._whole or not len(step.points):
            return step
        completed = _completed(self._whole, step.points)
        # An observation keeps its own point, even if that is rounded.
        keys = [point_key(point) for point in step.points]
        points = {
            key: self._whole_points.get(key, point)
            for key, point in zip(keys, completed, strict=True)
        }
        observations = {point_key(points[key]): count for key, count in step.observations.items()}
        return replace(step, points=np.array(list(points.values())), observations=observations)

    def _reduced_history(self, history: History) -> History:
        """The scenarios that are on the equalities. The others belong to another surface."""
        region, is_free = self._whole.region, self._whole.space.equalities.is_free
        scenarios, shown = list(history), []
        exact = without_rounding(region, points_of(scenarios, len(is_free)))
        for row in np.flatnonzero(meets_equalities(region, exact)):
            point = exact[row, is_free]
            if (key := point_key(point)) not in self._whole_points:
                self._whole_points[key] = scenarios[row].point
                shown.append(replace(scenarios[row], key=key, point=point))
        return history.showing(shown)


def check_substitution(study: Study) -> None:
    """Refuse a discrete factor that would fall between its values as the free factors move."""
    space, equalities = study.space, study.space.equalities
    spacings = np.array([each.step or (each.type == "integer") for each in space.factors], float)
    for row, column in zip(equalities.matrix, equalities.dependent.tolist(), strict=True):
        if not space.is_discrete[column]:
            continue
        involved = np.flatnonzero(row)
        steps = row[involved] * spacings[involved] / (spacings[column] or 1.0)
        if not steps.all() or not np.allclose(steps, np.round(steps), rtol=0, atol=1e-9):
            raise InputError(
                "response_surface cannot keep to the equality on "
                f"{listing([space.names[each] for each in involved])}, since a step in one of "
                "them would put another between its values. Use expected_improvement.",
                ("constraints",),
            )


class _FreeSpace(Space):
    """The free factors. Users still read and write points in all the factors."""

    def __init__(self, whole: Study) -> None:
        self._whole, self._is_free = whole, whole.space.equalities.is_free
        super().__init__([whole.factors[column] for column in np.flatnonzero(self._is_free)])

    def center(self) -> Floats:
        return centered(self._whole.region, self._whole.space.center())[self._is_free]

    def parse(self, inputs: Mapping[str, Value]) -> list[float]:
        point = without_rounding(self._whole.region, np.array([self._whole.space.parse(inputs)]))
        return list(point[0, self._is_free].tolist())

    def inputs(self, point: Sequence[float]) -> dict[str, Value]:
        whole = _completed(self._whole, np.array([point]))[0]
        return self._whole.space.inputs(whole.tolist())


class _ReducedStudy(Study):
    whole: Study

    @cached_property
    def space(self) -> Space:
        return _FreeSpace(self.whole)

    def input_value(self, name: str, point: Floats) -> Value:
        return self.whole.input_value(name, _completed(self.whole, point[None])[0])


def _reduced_study(study: Study) -> Study:
    space, region, equalities = study.space, study.region, study.space.equalities
    bounds = np.eye(len(space))[equalities.dependent]
    rows = np.vstack([region.matrix, bounds, -bounds])
    limits = np.concatenate([region.limits, bounds @ space.high, -bounds @ space.low])
    limits -= rows @ equalities.complete(np.zeros(len(space)))
    constraints = [
        Constraint.model_construct(
            coefficients={space.names[each]: float(row[each]) for each in np.flatnonzero(row)},
            # Bounds are met exactly later, and rounding must not put a point on one outside it.
            high=float(limit + 1e-14 * (np.abs(row) @ (space.high - space.low))),
        )
        for row, limit in zip(equalities.substitute(rows), limits, strict=True)
        if row.any()
    ]
    fields = {name: getattr(study, name) for name in Study.model_fields}
    fields |= {"factors": list(_FreeSpace(study).factors), "constraints": constraints}
    return _ReducedStudy.model_construct(whole=study, **fields)


def _completed(study: Study, values: Floats) -> Floats:
    """Points (n, k) for values (n, f) of the free factors.

    A dependent factor keeps to its bounds, unless the point is truly beyond them.
    """
    space = study.space
    points = np.zeros((len(values), len(space)))
    points[:, space.equalities.is_free] = values
    exact, allowed = space.equalities.complete(points), solve_dependent(study.region, points)
    return np.where(np.abs(exact - allowed) <= 1e-13 * (space.high - space.low), allowed, exact)

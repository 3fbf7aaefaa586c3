"""Step-size control along the path of steepest ascent and along the ridge path.

Each public function adds one step to its stage and returns True, or returns False if the path ends.
"""

import numpy as np

from doeservice.engine.core.schema import Floats, Integers
from doeservice.engine.strategies.response_surface.border import Border
from doeservice.engine.strategies.response_surface.local_models import LocalModels
from doeservice.engine.strategies.response_surface.state import SavedStage, ScenarioBudget

# In units of an area's reach.
_FIRST_RIDGE_STEP = 1.5
_MAX_STEPS = 12


def extend_steepest_ascent(
    stage: SavedStage,
    planes: LocalModels,
    scenario_budget: ScenarioBudget,
    design: Integers,
    axes: Floats | None,
) -> bool:
    """Double the distance while results improve; then try once between the last two points."""
    results, area, lengths = planes.results, planes.area, stage.lengths
    if len(lengths) >= _MAX_STEPS or lengths != sorted(lengths):
        return False
    # Beyond the design, which at a bound lies to one side of the centre.
    distance = (
        area.corner_distance + np.linalg.norm(area.to_local(results.points[design]), axis=1).max()
    )
    if lengths:
        last = results.rows(stage.scenarios[-1:])
        earlier = results.rows(stage.scenarios[:-1])
        # Under noise the best result of a design is biased, so compare with its centre.
        earlier = np.append(design[:1] if results.is_noisy else design, earlier)
        if len(last) and results.incumbent(np.append(earlier, last)) == last[0]:
            distance = 2 * lengths[-1]
        else:
            distance = (lengths[-1] + (lengths[-2] if len(lengths) > 1 else 0.0)) / 2
    return _take(stage, planes, scenario_budget, planes.step(distance, axes=axes), float(distance))


def extend_ridge_path(
    stage: SavedStage, quadratics: LocalModels, scenario_budget: ScenarioBudget, border: Border
) -> bool:
    """Step from the best point so far, on quadratics that every step's result has corrected.

    The distance doubles after a gain and halves after a miss. After a step that broke a side
    condition, the next keeps clear of it by as much as the polynomial was wrong. Where a step may
    be infeasible, the path follows the border.
    """
    results, area = quadratics.results, quadratics.area
    distance, margins = _FIRST_RIDGE_STEP * area.corner_distance, np.zeros(len(results.conditions))
    if stage.lengths and stage.scenarios[-1] in border.infeasible:
        distance = max(distance / 2**stage.misses, stage.lengths[-1])
    elif stage.lengths:
        length, last = stage.lengths[-1], results.rows(stage.scenarios[-1:])
        has_gained = len(last) > 0 and (results.points[last[0]] == area.centre).all()
        if len(last):
            margins = _errors(stage, quadratics, int(last[0]))
        if has_gained:
            # The border may have cut the step short, which is no reason to trust the fit less.
            stage.misses, distance = 0, max(2 * length, distance if border.infeasible else 0)
        else:
            stage.misses += 1
            distance = length if margins.any() and stage.misses == 1 else length / 2
        if results.is_noisy:
            # One more result says little. Only a step that went as far as it might is followed up.
            if not has_gained or length < 0.99 * _FIRST_RIDGE_STEP * area.corner_distance:
                return False
            distance, margins = length, 0 * margins
        elif (
            stage.misses > 1 + margins.any()
            or len({*stage.scenarios} - border.infeasible) >= _MAX_STEPS
        ):
            return False

    point = border.step(quadratics, max(distance, 1e-6), margins)
    if point is None:
        return False
    local = area.to_local(point)
    length = float(np.linalg.norm(local))
    if stage.lengths and not stage.misses and length < 0.02 * area.corner_distance:
        return False
    expected = (
        float(polynomial(local)) * condition.unit
        for polynomial, condition in zip(quadratics.conditions, results.conditions, strict=True)
    )
    largest = float(np.finfo(float).max)
    stage.expected = [min(max(value, -largest), largest) for value in expected]
    return _take(stage, quadratics, scenario_budget, point, length)


def _errors(stage: SavedStage, quadratics: LocalModels, row: int) -> Floats:
    """For each side condition that a step broke, half of how far its polynomial was off."""
    return np.array(
        [
            abs(condition.values[row] - expected / condition.unit) / 2
            if condition.values[row] > condition.limit
            else 0.0
            for condition, expected in zip(
                quadratics.results.conditions, stage.expected, strict=True
            )
        ]
    )


def _take(
    stage: SavedStage,
    models: LocalModels,
    scenario_budget: ScenarioBudget,
    point: Floats,
    length: float,
) -> bool:
    if scenario_budget.unspent <= 1 or scenario_budget.find(models.area, point) is not None:
        return False
    scenario_budget.add(stage, models.area, point[None], reserve=1)
    stage.lengths.append(length)
    return True

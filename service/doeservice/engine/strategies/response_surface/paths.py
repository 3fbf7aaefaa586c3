"""Step control along a path. Each function adds one step to its stage, or says that it is over."""

import numpy as np

from doeservice.engine.core.schema import Floats, Integers
from doeservice.engine.strategies.response_surface.local_models import Models
from doeservice.engine.strategies.response_surface.state import Ledger, Stage

# In units of an area's reach.
_FIRST_RIDGE_STEP = 1.5
_MAX_STEPS = 12


def extend_steepest_ascent(
    stage: Stage, planes: Models, ledger: Ledger, design: Integers, axes: Floats | None
) -> bool:
    """Double the distance while results improve; then try once between the last two points."""
    results, area, lengths = planes.results, planes.area, stage.lengths
    if len(lengths) >= _MAX_STEPS or lengths != sorted(lengths):
        return False
    # Beyond the design, which at a bound lies to one side of the centre.
    distance = area.reach + np.linalg.norm(area.to_local(results.points[design]), axis=1).max()
    if lengths:
        last = results.rows(stage.scenarios[-1:])
        rivals = results.rows(stage.scenarios[:-1])
        # Under noise the luckiest of a design's scenarios is too hard to beat.
        rivals = np.append(design[:1] if results.is_noisy else design, rivals)
        if len(last) and results.leader(np.append(rivals, last)) == last[0]:
            distance = 2 * lengths[-1]
        else:
            distance = (lengths[-1] + (lengths[-2] if len(lengths) > 1 else 0.0)) / 2
    return _take(stage, planes, ledger, planes.step(distance, axes=axes), float(distance))


def extend_ridge_path(stage: Stage, quadratics: Models, ledger: Ledger) -> bool:
    """Step from the best point so far, on quadratics that every step's result has corrected.

    The distance doubles after a gain and halves after a miss. After a step that broke a side
    condition, the next keeps clear of it by as much as the polynomial was wrong.
    """
    results, area = quadratics.results, quadratics.area
    distance, margins = _FIRST_RIDGE_STEP * area.reach, np.zeros(len(results.sides))
    if stage.lengths:
        length, last = stage.lengths[-1], results.rows(stage.scenarios[-1:])
        has_gained = len(last) > 0 and (results.points[last[0]] == area.centre).all()
        if len(last):
            margins = _errors(stage, quadratics, int(last[0]))
        if has_gained:
            stage.misses, distance = 0, 2 * length
        else:
            stage.misses += 1
            distance = length if margins.any() and stage.misses == 1 else length / 2
        if results.is_noisy:
            # One more result says little. Only a step that went as far as it might is followed up.
            if not has_gained or length < 0.99 * _FIRST_RIDGE_STEP * area.reach:
                return False
            distance, margins = length, 0 * margins
        elif stage.misses > 1 + margins.any() or len(stage.lengths) >= _MAX_STEPS:
            return False

    point = quadratics.step(max(distance, 1e-6), margins)
    local = area.to_local(point)
    length = float(np.linalg.norm(local))
    if stage.lengths and not stage.misses and length < 0.02 * area.reach:
        return False
    expected = (
        float(surface(local)) * side.unit
        for surface, side in zip(quadratics.sides, results.sides, strict=True)
    )
    largest = float(np.finfo(float).max)
    stage.expected = [min(max(value, -largest), largest) for value in expected]
    return _take(stage, quadratics, ledger, point, length)


def _errors(stage: Stage, quadratics: Models, row: int) -> Floats:
    """For each side condition that a step broke, half of how far its polynomial was off."""
    return np.array(
        [
            abs(side.values[row] - expected / side.unit) / 2
            if side.values[row] > side.limit
            else 0.0
            for side, expected in zip(quadratics.results.sides, stage.expected, strict=True)
        ]
    )


def _take(stage: Stage, models: Models, ledger: Ledger, point: Floats, length: float) -> bool:
    if ledger.unspent <= 1 or ledger.find(models.area, point) is not None:
        return False
    ledger.enter(stage, models.area, point[None], reserve=1)
    stage.lengths.append(length)
    return True

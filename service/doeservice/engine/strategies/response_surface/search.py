"""From one stage to the next: designs, paths and the confirming run."""

from dataclasses import replace

import numpy as np

from doeservice.engine.core.schema import Floats
from doeservice.engine.history import History
from doeservice.engine.method import Step, Stop
from doeservice.engine.strategies.optimization.base import Optimizer, fresh_runs
from doeservice.engine.strategies.optimization.results import Results
from doeservice.engine.strategies.response_surface.designs import (
    classic_points,
    completion,
    cube,
    spare_points,
)
from doeservice.engine.strategies.response_surface.local_models import Models, Verdict, judge_plane
from doeservice.engine.strategies.response_surface.local_region import NEAR, Area
from doeservice.engine.strategies.response_surface.paths import (
    extend_ridge_path,
    extend_steepest_ascent,
)
from doeservice.engine.strategies.response_surface.state import Ledger, Progress, Stage, StageKind
from doeservice.engine.strategies.response_surface.surfaces import Order, term_count
from doeservice.engine.study import Study
from doeservice.engine.study.space import point_key

# In coded units: the search has converged when its area is smaller.
_MIN_RADIUS = 5e-4
_MAX_NOISY_RADIUS = 0.6
_MAX_PLANES = 3
_MAX_TRIES = 3
# A prediction variance above this means that a term cannot be estimated, or hardly.
_ESTIMABLE = 100.0

_CONVERGED = Stop("converged", "No step near the best scenario improves on it.")
_BUDGET_SPENT = Stop("max_scenarios", "The budget allows no more; raise max_scenarios to go on.")
_NO_RESULTS = "No scenario has given a result. Mend the simulator, and redo a failed run."


class Search:
    """One step of the method, taken when no run is open."""

    def __init__(
        self,
        study: Study,
        history: History,
        options: Optimizer,
        progress: Progress,
        *,
        budget: int,
        radius: float,
        in_natural_units: bool,
    ) -> None:
        self._study, self._history, self._options = study, history, options
        self._progress, self._stages = progress, progress.stages
        self._budget, self._first_radius = budget, radius
        self._in_natural_units = in_natural_units
        self._results = Results(study, history, options)
        self._ledger = Ledger(history, len(study.space), budget)
        self._step: Step | None = None

    def step(self) -> Step:
        """Go from stage to stage until one needs runs, or the search ends."""
        follow = {
            "first_order": self._after_design,
            "second_order": self._after_design,
            "steepest_ascent": self._on_steepest_ascent,
            "ridge_path": self._on_ridge_path,
            "confirmation": self._after_confirmation,
        }
        if not self._stages:
            self._design(1, self._start(), self._first_radius, "The search starts here.")
        while self._step is None and not len(self._ledger.new_points):
            if self._results.leader() is None:
                self._look_elsewhere(self._stages[-1])
            else:
                follow[self._stages[-1].kind](self._stages[-1])
        step = self._step or Step(self._ledger.new_points)
        return replace(step, state=self._progress.model_dump())

    def _start(self) -> Floats:
        if (start := self._options.start_point(self._study)) is not None:
            return start
        leader = self._results.leader()
        return self._middle() if leader is None else self._results.points[leader]

    def _middle(self) -> Floats:
        middle = self._study.space.center()
        return middle if self._study.region.contains(middle) else self._study.region.inner_point()

    def _look_elsewhere(self, stage: Stage) -> None:
        if self._ledger.unspent < self._least_budget(1) or stage.radius >= 1:
            self._step = Step(blocked=_NO_RESULTS)
        else:
            self._design(1, self._middle(), 2 * stage.radius, "Every run so far has failed.")

    def _begin(self, kind: StageKind, centre: Floats, radius: float, reason: str) -> Stage:
        stage = Stage(kind=kind, reason=reason, centre=centre.tolist(), radius=min(radius, 1.0))
        self._stages.append(stage)
        return stage

    def _design(self, order: Order, centre: Floats, radius: float, reason: str) -> None:
        """Lay out a local design, or the simpler one that the budget still allows."""
        space, results, ledger = self._study.space, self._results, self._ledger
        area, is_first = Area(self._study, centre, radius), not self._progress.last("second_order")
        near = results.points[area.holds(results.points, NEAR)]
        if order == 2 and not self._affords_quadratic(area):
            order, radius = 1, radius / 2
            reason += " The budget does not allow a second-order design."
        is_unaffordable = ledger.unspent < self._least_budget(order)
        if self._stages and (radius < _MIN_RADIUS or is_unaffordable):
            self._confirm(centre, has_converged=radius < _MIN_RADIUS)
            return

        stage = self._begin("first_order" if order == 1 else "second_order", centre, radius, reason)
        area = stage.area(self._study)
        points = classic_points(area, order, with_cube=order == 1 or is_first or results.is_noisy)
        have = points if order == 1 else np.vstack([points, near])
        worst = _ESTIMABLE if order == 1 else 2.0 + len(space) * (1 if results.is_noisy else 3)
        points = np.vstack([points, completion(area, order, have, spare_points(area), worst)])
        # What is left goes to the path that the design points out, and to the confirmation.
        steps = 0 if results.is_noisy or order == 1 else min(ledger.unspent // 3, 3)
        ledger.enter(stage, area, points, reserve=1 + steps)

    def _least_budget(self, order: Order) -> int:
        """A plane needs its whole cube, while any new scenario improves a quadratic."""
        return len(cube(len(self._study.space))) + 2 if order == 1 else 2

    def _affords_quadratic(self, area: Area) -> bool:
        """Later quadratics can lean on the first one's scenarios, but that needs them all."""
        if self._progress.last("second_order"):
            return True
        in_hand = int(area.holds(self._results.points, NEAR).sum())
        return self._ledger.unspent >= term_count(area.space, 2) - in_hand + 4

    def _after_design(self, stage: Stage) -> None:
        if self._repair(stage):
            return
        area, results = stage.area(self._study), self._results
        rows = results.rows(stage.scenarios)
        if results.leader(rows) is None:
            best = results.points[results.leader()]
            self._design(1, best, stage.radius / 2, "The last design gave no result.")
        elif stage.kind == "second_order":
            reason = "The quadratic points the way."
            self._begin("ridge_path", area.centre, stage.radius, reason)
        else:
            self._after_plane(stage, area, judge_plane(area, results, rows))

    def _after_plane(self, stage: Stage, area: Area, verdict: Verdict) -> None:
        if verdict == "sloped" or (verdict == "curved" and not self._affords_quadratic(area)):
            self._begin("steepest_ascent", area.centre, stage.radius, "The plane has a slope.")
        elif verdict == "level" and stage.radius < 1 and self._is_widening():
            self._design(1, area.centre, 2 * stage.radius, "No slope showed, so the area grows.")
        else:
            reason = "The plane lacks fit." if verdict == "curved" else "No slope shows."
            self._design(2, area.centre, stage.radius, reason)

    def _is_widening(self) -> bool:
        """An area grows only until the search has first narrowed one, or it could go in circles."""
        radii = [each.radius for each in self._stages]
        return radii == sorted(radii)

    def _repair(self, stage: Stage) -> bool:
        """Replace lost scenarios if the polynomial cannot do without them."""
        area, results, ledger = stage.area(self._study), self._results, self._ledger
        rows = results.rows(stage.scenarios)
        if len(rows) == len(stage.scenarios) or stage.repairs >= _MAX_TRIES:
            return False
        stage.repairs += 1
        order: Order = 1 if stage.kind == "first_order" else 2
        have = results.points[rows if order == 1 else area.holds(results.points, NEAR)]
        spare = spare_points(area)
        spare = spare[[ledger.find(area, point) is None for point in spare]]
        ledger.enter(stage, area, completion(area, order, have, spare, _ESTIMABLE), reserve=1)
        return len(ledger.new_points) > 0

    def _on_steepest_ascent(self, stage: Stage) -> None:
        area, results = stage.area(self._study), self._results
        rows = results.rows(self._stages[-2].scenarios)
        if len(rows):
            models = Models.planes(area, results, rows)
            if extend_steepest_ascent(stage, models, self._ledger, rows, self._axes(area)):
                return
        tried = np.append(rows, results.rows(stage.scenarios))
        best = results.points[results.leader(tried if results.is_noisy and len(rows) else None)]
        has_moved = np.linalg.norm(area.to_local(best)) > 2 * area.reach
        planes = sum(each.kind == "steepest_ascent" for each in self._stages)
        if has_moved and planes < _MAX_PLANES:
            self._design(1, best, stage.radius, "The path has stopped improving.")
        else:
            self._design(2, best, stage.radius, "Planes lead little further.")

    def _axes(self, area: Area) -> Floats | None:
        """Equal steps in natural units, or in their logarithm where the scale is log."""
        if not self._in_natural_units:
            return None
        point, slopes = area.unrounded(np.zeros(len(area.space)))
        widths = slopes / np.where(area.space.is_log, point, 1.0)
        return np.asarray(np.maximum(widths.min() / widths, 1e-12))

    def _on_ridge_path(self, stage: Stage) -> None:
        models = self._models(stage.area(self._study), stage.scenarios)
        if extend_ridge_path(stage, models, self._ledger):
            return
        reason = "The quadratic is fitted anew around the best point."
        self._design(2, models.area.centre, stage.radius * self._resizing(stage, models), reason)

    def _resizing(self, path: Stage, models: Models) -> float:
        """The next area's radius over that of the ridge path that has just ended."""
        if self._results.is_noisy:
            if not self._stages[-2].added:
                # The last design asked for nothing new, and at the same size nor would the next.
                return 0.7
            # Towards the size at which the quadratic's own error is just below the noise.
            change = float(np.clip(0.8 * models.loss.bandwidth, 0.5, 1.3))
            return min(change, _MAX_NOISY_RADIUS / path.radius)
        if not path.scenarios:
            # The quadratic found no step to take, so the optimum is close to the centre.
            return 0.04
        moved = np.linalg.norm(models.area.to_local(np.array(path.centre)))
        return float(np.clip(0.5 * moved / models.area.reach, 0.25, 1.0))

    def _models(self, area: Area, steps: list[int]) -> Models:
        """The quadratics around the best scenario: under noise, the best by a fit in this area."""
        results = self._results
        leader = results.leader()
        if results.is_noisy:
            tried = results.rows(steps)
            if len(tried):
                area = Area(self._study, results.points[tried[-1]], area.radius)
            near = np.union1d(np.flatnonzero(area.holds(results.points, 1.2)), tried[-2:])
            fitted = Models.quadratics(area, results).leader(near)
            leader = leader if fitted is None else fitted
        return Models.quadratics(Area(self._study, results.points[leader], area.radius), results)

    def _confirm(self, centre: Floats, *, has_converged: bool) -> None:
        """Simulate the estimated optimum, or the best scenario once more if that cannot be."""
        results, ledger = self._results, self._ledger
        is_retry = self._stages[-1].kind == "confirmation"
        radius = self._stages[-1].radius
        area = Area(self._study, centre, radius)
        point = centre
        if self._progress.last("second_order"):
            models = self._models(area, [])
            area = models.area
            point = area.centre if is_retry else models.step(area.reach)
        number = ledger.find(area, point)
        if (number is None and ledger.unspent < 1) or (number and not len(results.rows([number]))):
            point = results.points[results.leader()]
        reason = "The search has converged." if has_converged else "The budget is nearly spent."
        stage = self._begin("confirmation", area.centre, radius, reason)
        stage.spent_budget = None if has_converged else self._budget
        ledger.enter(stage, area, point[None], reserve=0)
        if results.is_noisy:
            self._ask_fresh_runs(stage)

    def _ask_fresh_runs(self, stage: Stage) -> None:
        """Runs with seeds that played no part in the choice, as far as `max_count` allows."""
        replication = self._study.replication
        assert replication is not None
        point = self._ledger.points[stage.scenarios[0] - 1]
        scenario = self._history.find(point_key(point))
        is_affordable = scenario is None or scenario.is_planned or self._ledger.unspent > 0
        if is_affordable and (fresh := fresh_runs(replication, scenario)):
            stage.earlier_runs, stage.is_fresh = fresh.earlier, True
            self._step = Step(point[None], observations={point_key(point): fresh.observations})

    def _after_confirmation(self, stage: Stage) -> None:
        results, centre = self._results, np.array(stage.centre)
        has_converged = stage.spent_budget is None
        is_lost = not len(results.rows(stage.scenarios))
        is_second = self._stages[-2].kind == "confirmation"
        is_centre_lost = not (results.points == centre).all(axis=1).any()
        if self._budget > (stage.spent_budget or self._budget):
            self._design(2, centre, stage.radius, "The budget was raised.")
        elif has_converged and is_centre_lost and self._ledger.unspent > 1:
            best = results.points[results.leader()]
            self._design(2, best, self._first_radius / 4, "The best result was withdrawn.")
        elif results.is_noisy and is_lost and not is_second:
            self._confirm(centre, has_converged=has_converged)
        else:
            self._step = Step(awaits="none", stop=_CONVERGED if has_converged else _BUDGET_SPENT)

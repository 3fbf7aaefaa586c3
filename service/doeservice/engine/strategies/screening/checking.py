"""Check the dropped factors with fresh runs, and trace any change that they cause to one factor.

Within a group of a check, only the dropped factors differ. If the outputs differ too, halving the
set of factors in which two scenarios differ finds one that matters, whatever its sign, in about
log2(k) runs. Each method adds the scenarios that it still needs to the batch, or else uses their
results to move the state on.
"""

from math import inf, isnan, sqrt

import numpy as np

from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.randomness import generator
from doeservice.engine.core.schema import Floats
from doeservice.engine.strategies.screening.assessment import Assessment
from doeservice.engine.strategies.screening.batch import RunBatch
from doeservice.engine.strategies.screening.designs import check_points, opposite_corner
from doeservice.engine.strategies.screening.results import observations_per_row
from doeservice.engine.strategies.screening.state import Check, Halving, Suspect

GROUP_SIZE = 3
# A group or a halving whose runs fail is tried elsewhere, so many times in all.
_ATTEMPTS = 3
# A change within this many standard errors may be noise.
_NOISE_ALLOWANCE = 3
# After a change has been traced to no single factor, only a clearly larger one is traced again.
_TOLERANCE = 1.5
_MAX_PARTS = 16
# A step of this share of a range is negligible, and must cause less than that share of a change.
_NEGLIGIBLE_STEP, _NOISE_SHARE = 1e-6, 0.02


class Checker:
    def __init__(self, assessment: Assessment, batch: RunBatch, workers: int) -> None:
        self._assessment, self._batch, self._workers = assessment, batch, workers
        self._study, self._state = assessment.study, assessment.state
        replication = self._study.replication
        # A change that noise could have caused is measured again, with this many observations.
        self._repeats = 1
        if replication is not None:
            self._repeats = max(replication.count // replication.runs_per_observation, 2)

    def advance_check(self, check: Check) -> None:
        results = self._assessment.results
        changes = np.array([[each.change(group) for each in results] for group in check.groups])
        if len(changes) and self._start_halving(check, changes):
            return
        counts = (~np.isnan(changes)).sum(axis=0) if len(changes) else np.zeros(len(results))
        usable = int(np.delete(counts, self._assessment.abandoned).min())
        room = _ATTEMPTS * check.size - len(check.groups)
        check.is_finished = usable >= check.size or not room
        wanted = min(max(self._workers // GROUP_SIZE, 1), check.size - usable, room)
        for _ in range(0 if check.is_finished else wanted):
            self._add_group(check)

    def _add_group(self, check: Check) -> None:
        assessment, (attempt, place) = self._assessment, divmod(len(check.groups), check.size)
        index = _ATTEMPTS * check.index + attempt
        group = check_points(assessment.levels, check.held, self._study.seed, index, check.size)[
            place
        ]
        if anchor := self._anchor(len(check.groups)):
            group[0] = assessment.point(anchor)
            rng = generator(self._study.seed, "screening opposite", index)
            group[1] = opposite_corner(assessment.levels, group[0], rng)
            group[:, check.held] = group[0, check.held]
        check.groups.append(self._batch.add_all(group, observations_per_row(self._study)))

    def _anchor(self, group: int) -> str | None:
        """An earlier scenario at which what has been missed is likeliest to show, if there is one.

        Under noise, a scenario that was picked for its output would show mostly its own luck.
        """
        if self._assessment.has_noise:
            return None
        return {0: self._worst_fitted_row, 2: self._place_of_last_find}.get(group, lambda: None)()

    def _place_of_last_find(self) -> str | None:
        """Where one factor acts only with others, those others act too."""
        found = [suspect for suspect in self._state.suspects if suspect.is_confirmed]
        if not found:
            return None
        results, keys = self._assessment.results[found[-1].response], found[-1].here
        searched = self._assessment.rows[found[-1].response].outputs
        searched = results.read(searched, keys)
        distances = np.abs(results.means(keys) - (np.median(searched) if len(searched) else 0))
        return keys[int(np.nan_to_num(distances).argmax())]

    def _worst_fitted_row(self) -> str | None:
        assessment = self._assessment
        shares = [each.residual_std / (each.total_std or 1) for each in assessment.effects]
        response = int(np.argmax(shares))
        if not shares[response]:
            return None
        residuals = assessment.effects[response].residuals
        return assessment.rows[response].keys[int(np.abs(residuals).argmax())]

    def _start_halving(self, check: Check, changes: Floats) -> bool:
        """`changes` has shape (groups, responses)."""
        results = self._assessment.results
        limits = [
            max(self.limit(response, 1), _TOLERANCE * check.tolerated.get(response, 0) / each.unit)
            for response, each in enumerate(results)
        ]
        excess = np.nan_to_num(changes) / np.maximum(limits, 1e-300)
        if excess.max() <= 1:
            return False
        group, response = map(int, np.unravel_index(excess.argmax(), excess.shape))
        keys, unit = check.groups[group], results[response].unit
        means = results[response].means(keys)
        self._state.halving = Halving(
            response=response,
            ends=[keys[np.nanargmin(means)], keys[np.nanargmax(means)]],
            first_change=_finite(changes[group, response] * unit),
            limit=_finite(self.limit(response, self._repeats) * unit),
        )
        return True

    def limit(self, response: int, observations: int) -> float:
        """The least change between two scenarios that counts, in the unit of the results."""
        decisions = self._assessment.decisions[response]
        noise = decisions.effects.residual_std * self._assessment.has_noise
        return max(
            decisions.local_limit, self._allowance(response) * noise * sqrt(2 / observations)
        )

    def _allowance(self, response: int) -> float:
        """In standard errors. Noise has a chance to pass it at every place of a series."""
        places = self._assessment.effects[response].place_count
        return float(-scipy.special.ndtri(scipy.special.ndtr(-_NOISE_ALLOWANCE) / places))

    def advance_halving(self, halving: Halving) -> None:
        assessment, results = self._assessment, self._assessment.results[halving.response]
        self._batch.add_all(assessment.points(halving.ends), self._repeats)
        if self._batch.new_runs:
            return
        if halving.between:
            self._narrow(halving)
        first, last = assessment.points(halving.ends)
        differing = np.flatnonzero(first != last)
        # One factor may have made only part of its whole change between the two ends.
        least = halving.limit / results.unit / (1 if assessment.has_noise else 2)
        if not results.change(halving.ends) > least or halving.failures >= _ATTEMPTS:
            self._tolerate(halving)
        elif len(differing) == 1:
            fields = {"response": halving.response, "limit": halving.limit}
            self._state.suspects.append(
                Suspect(factor=int(differing[0]), noticed=halving.ends, **fields)
            )
        else:
            rng = generator(self._study.seed, "screening halving", len(assessment.history))
            parts = min(len(differing), max(self._workers // self._repeats + 1, 2), _MAX_PARTS)
            point = first
            for columns in np.array_split(rng.permutation(differing), parts)[:-1]:
                point = point.copy()
                point[columns] = last[columns]
                halving.between.append(self._batch.add(point, self._repeats))

    def _narrow(self, halving: Halving) -> None:
        """Keep the step of the path between the ends over which the output changes most."""
        path = [halving.ends[0], *halving.between, halving.ends[1]]
        means = self._assessment.results[halving.response].means(path)
        known = [key for key, mean in zip(path, means, strict=True) if not isnan(mean)]
        if len(known) > 2:
            start = int(np.abs(np.diff(means[~np.isnan(means)])).argmax())
            halving.ends = known[start : start + 2]
        else:
            halving.failures += 1
        halving.between = []

    def _tolerate(self, halving: Halving) -> None:
        self._state.halving = None
        self._state.has_found_culprit = False
        if (check := self._state.check) is not None:
            check.tolerated[halving.response] = halving.first_change

    def advance_suspect(self, suspect: Suspect) -> None:
        if not suspect.here:
            self._measure(suspect)
            return
        results, keys = self._assessment.results[suspect.response], suspect.noticed + suspect.here
        change = self._assessment.local_effect(suspect)
        noise = results.noise_of_change(list(dict.fromkeys(keys)))
        # It was picked for its large change, so noise gets one more standard error than usual.
        least = max(suspect.limit / results.unit, (self._allowance(suspect.response) + 1) * noise)
        if suspect.control is not None:
            drift = results.change([suspect.noticed[0], suspect.control])
            if drift > _NOISE_SHARE * change:
                self._state.undeclared_noise = suspect.response, _finite(drift * results.unit)
                least = inf
        is_new = not any(
            each.factor == suspect.factor for each in self._assessment.confirmed(suspect.response)
        )
        suspect.is_confirmed = bool(change > least) and is_new
        if (halving := self._state.halving) is None:
            if not (suspect.is_confirmed or self._assessment.is_noisy):
                # These corners refute the term that raised the suspicion, so the fit needs them.
                self._state.rows |= dict.fromkeys(suspect.here, 1)
            return
        if not suspect.is_confirmed:
            self._tolerate(halving)
            return
        self._state.halving = self._state.check = None
        self._state.has_found_culprit = change > halving.first_change / results.unit / 2

    def _measure(self, suspect: Suspect) -> None:
        assessment, column = self._assessment, suspect.factor
        noticed = assessment.points(suspect.noticed)
        values = assessment.levels.of(column)
        if len(values) > 2 and len(noticed) > 1:
            values = sorted(noticed[:, column].tolist())
        rng = generator(self._study.seed, "screening suspect", len(self._state.suspects))
        places = noticed[0], opposite_corner(assessment.levels, noticed[0], rng)
        for keys, place in zip((suspect.here, suspect.elsewhere), places, strict=True):
            points = np.tile(place, (len(values), 1))
            points[:, column] = values
            keys += self._batch.add_all(points, self._repeats)
        self._add_control(suspect)

    def _add_control(self, suspect: Suspect) -> None:
        """Without `replication` a scenario is run only once, but one beside it shows any noise."""
        space, point = self._study.space, self._assessment.point(suspect.noticed[0]).copy()
        is_free = ~space.is_discrete
        is_free[[each.factor for each in self._state.suspects]] = False
        if self._assessment.is_noisy or not is_free.any():
            return
        rng = generator(self._study.seed, "screening control", len(self._state.suspects))
        column = rng.choice(np.flatnonzero(is_free))
        point[column] += _NEGLIGIBLE_STEP * (space.center()[column] - point[column])
        suspect.control = self._batch.add(point, 1)

    def suspect_of_the_model(self) -> Suspect | None:
        """A factor that the model's products make large, but that the rows have not proved so."""
        assessment = self._assessment
        measured = {(suspect.factor, suspect.response) for suspect in self._state.suspects}
        for response, decisions in enumerate(assessment.decisions):
            effects = decisions.effects
            for factor, (size, row) in sorted(effects.varying.items()):
                is_listed = decisions.is_important[factor]
                is_doubtful = (
                    factor in effects.thinly_supported
                    if is_listed
                    else size > decisions.local_limit
                )
                if is_doubtful and (factor, response) not in measured:
                    limit = self.limit(response, self._repeats) * assessment.results[response].unit
                    noticed = [assessment.rows[response].keys[row]]
                    return Suspect(
                        factor=factor, response=response, limit=_finite(limit), noticed=noticed
                    )
        return None


def _finite(value: float) -> float:
    """Saved state is JSON, which has no infinity."""
    return float(np.nan_to_num(value))

"""The outputs of a screening's runs, one response at a time, with penalty values set aside."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from doeservice.engine.core.scaling import EPSILON, working_unit
from doeservice.engine.core.schema import Floats, Integers
from doeservice.engine.data import series_sample_of
from doeservice.engine.history import History
from doeservice.engine.metamodels.curves.basis import with_gaps_filled
from doeservice.engine.metamodels.curves.runs import penalties_in
from doeservice.engine.replication.penalties import penalty_values
from doeservice.engine.replication.samples import Sample, sample_of
from doeservice.engine.study import Study
from doeservice.engine.study.responses import Response

_NO_SAMPLE = Sample(np.empty(0), np.empty(0, dtype=np.int64))


class SearchRows(NamedTuple):
    """The n rows of the search that have a result."""

    keys: list[str]
    outputs: Floats  # (n,), or (n, m) for a series
    blocks: Integers  # (n,) rows with the same number had the same seed


def observations_per_row(study: Study) -> int:
    """More scenarios tell more than replications, but a quantile or a ratio needs several runs."""
    if study.replication and any(r.estimate in ("quantile", "ratio") for r in study.responses):
        return study.replication.count // study.replication.runs_per_observation
    return 1


class ScreeningResults:
    """Outputs are in multiples of `unit`, so that their squares cannot overflow."""

    def __init__(
        self, study: Study, history: History, response: Response, searched: Iterable[str]
    ) -> None:
        """`searched` has the keys of the scenarios of the search, as opposed to the checks."""
        self._study = study
        self.name = response.name
        samples = {
            each.key: sample_of(study, each, response) for each in history if not each.is_infeasible
        }
        every = np.concatenate([[], *(sample.values for sample in samples.values())])
        self.penalties = penalty_values(every)
        in_search = np.concatenate([[], *(samples.get(key, _NO_SAMPLE).values for key in searched)])
        # A response that is flat apart from one value has no ordinary range to compare it with.
        if len(np.setdiff1d(in_search, self.penalties)) < 2:
            self.penalties = []
        self.penalized = [
            key for key, each in samples.items() if np.isin(each.values, self.penalties).any()
        ] * bool(self.penalties)
        for key in self.penalized:
            is_kept = ~np.isin(samples[key].values, self.penalties)
            samples[key] = Sample(samples[key].values[is_kept], samples[key].streams[is_kept])
        self._keep(samples, every[~np.isin(every, self.penalties)])

    def _keep(self, samples: dict[str, Sample], ordinary: Floats) -> None:
        self._samples, self.unit = samples, working_unit(ordinary)
        # A simulator's sum over k factors gathers rounding errors like a random walk.
        self.rounding = 8 * (2 + np.sqrt(len(self._study.factors))) * EPSILON * bool(ordinary.any())

    def read(self, outputs: Floats, keys: Sequence[str]) -> Floats:
        """The numbers (n,) in outputs or rows by which these scenarios are compared."""
        return outputs

    def location(self, keys: Sequence[str]) -> float | None:
        """For a series, the time or place at which these scenarios are compared."""
        return None

    def observations(self, key: str) -> Floats:
        return self._samples.get(key, _NO_SAMPLE).values / self.unit

    def means(self, keys: Sequence[str], like: Sequence[str] = ()) -> Floats:
        """One for each scenario, with NaN where there is no result.

        A series is read where these scenarios differ most, or else where those in `like` do.
        """
        samples = map(self.observations, keys)
        return np.array([each.mean() if len(each) else np.nan for each in samples])

    def change(self, keys: Sequence[str]) -> float:
        """The range of the scenarios' means, or NaN if fewer than two have a result."""
        means = self.means(keys)
        means = means[~np.isnan(means)]
        return float(np.ptp(means)) if len(means) > 1 else np.nan

    def noise_of_change(self, keys: Sequence[str]) -> float:
        """The standard error of a difference between two of the scenarios' means; 0 if unknown."""
        samples = [each for each in map(self.observations, keys) if len(each) > 1]
        if len(samples) < 2:
            return 0.0
        size = min(map(len, samples))
        table = np.array([each[:size] for each in samples])
        replication = self._study.replication
        if replication and replication.shares_seeds:
            table = (table - table.mean(axis=0)) * np.sqrt(len(table) / (len(table) - 1))
        variances = np.sort(table.var(axis=1, ddof=1), axis=0)[-2:].sum(axis=0)
        return float(np.sqrt(self.read(variances[None], keys)[0] / size))

    def rows(self, counts: Mapping[str, int]) -> SearchRows:
        """`counts` has the number of rows that each scenario of the search stands for."""
        size = observations_per_row(self._study)
        keys, outputs, streams = [], [], []
        for key, count in counts.items():
            values, seeds = self._samples.get(key, _NO_SAMPLE)
            for start in range(0, min(count * size, len(values)), size):
                keys.append(key)
                outputs.append((values[start : start + size] / self.unit).mean(axis=0))
                streams.append(seeds[start])
        replication = self._study.replication
        if not (replication and replication.shares_seeds):
            streams = [0] * len(keys)
        return SearchRows(keys, np.array(outputs), np.unique(streams, return_inverse=True)[1])


class SeriesResults(ScreeningResults):
    """Curves, at the m places where most runs have a value. The gaps there are filled."""

    def __init__(self, study: Study, history: History, response: Response) -> None:
        self._study, self.name = study, response.name
        index = study.indexes[response.source]
        samples = {
            each.key: series_sample_of(each, response) for each in history if not each.is_infeasible
        }
        keys = np.repeat(list(samples), [len(each.values) for each in samples.values()])
        curves = np.concatenate([np.empty((0, len(index))), *(s.values for s in samples.values())])
        self.penalties = penalties_in(curves)
        is_penalty = np.isin(curves, self.penalties)
        self.penalized = list(dict.fromkeys(keys[is_penalty.any(axis=1)].tolist()))
        curves[is_penalty] = np.nan

        is_known = ~np.isnan(curves)
        is_kept = 2 * is_known.sum(axis=0) > is_known.any(axis=1).sum()
        is_used = is_known[:, is_kept].any(axis=1)
        self.index, self.unscreened_places = index[is_kept], int(np.sum(~is_kept) * is_known.any())
        curves = curves[np.ix_(is_used, is_kept)]
        unit = working_unit(np.nan_to_num(curves))
        curves = unit * with_gaps_filled(curves / unit, self.index)
        start = filled = 0
        for key, sample in samples.items():
            streams = sample.streams[is_used[start : start + len(sample.values)]]
            samples[key] = Sample(curves[filled : filled + len(streams)], streams)
            start, filled = start + len(sample.values), filled + len(streams)
        self._keep(samples, curves)

    def read(self, outputs: Floats, keys: Sequence[str]) -> Floats:
        return outputs[:, self._place(keys)] if len(outputs) else outputs.ravel()

    def location(self, keys: Sequence[str]) -> float:
        return float(self.index[self._place(keys)])

    def means(self, keys: Sequence[str], like: Sequence[str] = ()) -> Floats:
        place, samples = self._place(like or keys), map(self.observations, keys)
        return np.array([each[:, place].mean() if len(each) else np.nan for each in samples])

    def _place(self, keys: Sequence[str]) -> int:
        """The position in `index` at which the scenarios' mean curves differ most."""
        curves = [each.mean(axis=0) for each in map(self.observations, keys) if len(each)]
        return int(np.ptp(curves, axis=0).argmax()) if curves else 0

"""Coordinate exchange, on several designs at once so that numpy's overhead is shared.

With V = (X'X)⁻¹ and d(a, b) = a'Vb, putting the row b in the place of a multiplies det X'X by

    δ = (1 + d(b, b))(1 - d(a, a)) + d(a, b)²

and lowers the variance d(z, z) of any row z by

    [(1 - d(a, a)) d(z, b)² + 2 d(a, b) d(z, a) d(z, b) - (1 + d(b, b)) d(z, a)²] / δ.

Both follow from the Woodbury identity, and so does the new V.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from doeservice.engine.core.schema import Floats
from doeservice.engine.designs.optimal.moves import Move
from doeservice.engine.designs.optimal.problem import Problem
from doeservice.engine.designs.optimal.spacing import Spacing

_MIN_RATIO = 1e-4
_MIN_GAIN = 1e-7
_SETTLED = 1e-5


@dataclass(frozen=True)
class Loss:
    """What the exchange lowers: the logarithm of a variance, so that differences are relative.

    Without `probes` it is the geometric mean over the coefficients (D). Otherwise it is the power
    mean of the variances at the rows `probes` (e, q), with the power 2^`squarings`.
    """

    probes: Floats | None = None
    squarings: int = 0

    def of(self, inverses: Floats) -> Floats:
        """The loss (s,) of designs with the matrices V (s, q, q)."""
        if self.probes is None:
            return np.asarray(np.linalg.slogdet(inverses)[1] / inverses.shape[-1])
        return self.of_variances(np.vecdot(self.probes @ inverses, self.probes))

    def of_variances(self, variances: Floats) -> Floats:
        if not self.squarings:
            return np.asarray(np.log(variances.mean(axis=-1).clip(1e-300)))
        largest = variances.max(axis=-1).clip(1e-300)
        # The floor keeps the powers clear of subnormal numbers, which are slow.
        powers = np.maximum(variances / largest[..., None], 1e-200 ** (0.5**self.squarings))
        for _ in range(self.squarings):
            powers *= powers
        return np.asarray(np.log(largest) + np.log(powers.mean(axis=-1)) / 2**self.squarings)


@dataclass(frozen=True)
class Exchange:
    """Improves the new points of designs. `root` (r, q) stands for the runs already made."""

    problem: Problem
    root: Floats
    spacing: Spacing | None

    def inverses(self, designs: Floats) -> Floats:
        """V (s, q, q) for designs (s, n, k)."""
        rows = self.problem.rows(designs)
        earlier = np.broadcast_to(self.root, (len(designs), *self.root.shape))
        halves = np.linalg.inv(np.linalg.qr(np.concatenate([earlier, rows], axis=1), mode="r"))
        return np.asarray(halves @ halves.mT)

    def improve(self, designs: Floats, loss: Loss, moves: Sequence[Move], passes: int) -> Floats:
        """The designs (s, n, k) after up to `passes` over all their points and moves."""
        designs, active = designs.copy(), np.arange(len(designs))
        for _ in range(passes):
            # Starting each pass from a fresh V keeps rounding errors from piling up.
            batch = _Batch(self, designs[active], loss)
            for row in range(designs.shape[1]):
                for move in moves:
                    batch.step(row, move(batch.designs[:, row]))
            designs[active] = batch.designs
            active = active[batch.gains > _SETTLED]
            if not len(active):
                break
        return designs


class _Batch:
    """Designs (s, n, k) in the middle of a pass."""

    def __init__(self, exchange: Exchange, designs: Floats, loss: Loss) -> None:
        self.designs, self.gains = designs, np.zeros(len(designs))
        self._problem, self._spacing, self._loss = exchange.problem, exchange.spacing, loss
        self._rows, self._inverses = self._problem.rows(designs), exchange.inverses(designs)
        if loss.probes is not None:
            self._variances = np.vecdot(loss.probes @ self._inverses, loss.probes)

    def step(self, row: int, candidates: Floats) -> None:
        """In each design, put the best of its candidates (s, c, k) at `row`, if that helps."""
        # The present row goes first, so that one product serves all.
        rows = np.concatenate([self._rows[:, row, None], self._problem.rows(candidates)], axis=1)
        solved = rows @ self._inverses
        own, cross = np.vecdot(solved, rows), np.vecdot(solved, rows[:, :1])
        ratios = (1 + own) * (1 - own[:, :1]) + cross**2
        is_singular = ratios < _MIN_RATIO
        ratios[is_singular] = 1
        # The weights of d(z, b)², d(z, a) d(z, b) and d(z, a)² in the fall of a variance.
        weights = ((1 - own[:, :1]) / ratios, cross / ratios, -(1 + own) / ratios)

        if self._loss.probes is None:
            gains = np.log(ratios) / self._problem.width
        else:
            variances = self._variances_after(solved, weights)
            losses = self._loss.of_variances(variances)
            gains = losses[:, :1] - losses
        gains[is_singular] = 0
        if self._spacing:
            self._spacing.veto(gains[:, 1:], self.designs, row, candidates)

        best = gains.argmax(axis=1)
        changed = np.flatnonzero(gains.max(axis=1) > _MIN_GAIN)
        if not len(changed):
            return
        chosen = (changed, best[changed])
        self.gains[changed] += gains[chosen]
        self.designs[changed, row] = candidates[changed, best[changed] - 1]
        self._rows[changed, row] = rows[chosen]
        if self._loss.probes is not None:
            self._variances[changed] = variances[chosen]
        pair = np.stack([solved[chosen], solved[changed, 0]], axis=1)
        middle = np.stack([weights[each][chosen] for each in (0, 1, 1, 2)], axis=1)
        self._inverses[changed] -= pair.mT @ (middle.reshape(-1, 2, 2) @ pair)

    def _variances_after(self, solved: Floats, weights: tuple[Floats, ...]) -> Floats:
        """The variances (s, c + 1, e) at the probes, after each exchange."""
        assert self._loss.probes is not None
        new = solved @ self._loss.probes.T
        old, (on_new, on_both, on_old) = new[:, :1], (each[..., None] for each in weights)
        falls = new * (on_new * new + 2 * on_both * old) + on_old * old**2
        return np.asarray(self._variances[:, None] - falls)

"""What shots add to each segment's total over a period, in closed form (Campbell's theorem).

A shot of height x that comes on day d, a time t before its end, adds to the sum of W x the daily
integral the amount x (own[d] + part[d] exp(-kappa t)). A cumulant of the total is the rate of shots
times the mean power of that amount, summed over the days.
"""

from functools import cached_property

import numpy as np
from scipy import special

from .arrays import Arrays
from .shotnoise import mean_decay, worth

_MOST_KURTOSIS = 0.02  # that thinning may add: it moves a 99.5% quantile by under 0.01 SD


class Horizon:
    """A model under the W of some coming days, as (day, segment)."""

    def __init__(self, model: Arrays, weights: np.ndarray) -> None:
        self.model, self.weights, kappa = model, weights, model.parameters[2]
        by_level = np.column_stack([worth(w, k) for w, k in zip(weights.T, kappa, strict=True)])
        by_level[:, ~model.active] = 0  # a Poisson segment's level is in its mean
        self.opening = by_level[0]  # what a unit of level at the start adds
        self.own = weights / kappa
        self.part = (by_level[1:] - self.own) * model.active
        # A shot that fades out under one W adds the same whatever its time.
        self.part[np.abs(self.part) < 1e-12 * self.own] = 0
        self._usual = self.own + self.part * mean_decay(kappa)
        self.mean = model.means * kappa * self._usual.sum(axis=0)  # of what new shots add

    @cached_property
    def covariance(self) -> np.ndarray:
        """Of what new shots add, as (segment, segment)."""
        kappa = self.model.parameters[2]
        timing = mean_decay(np.add.outer(kappa, kappa)) - np.outer(*[mean_decay(kappa)] * 2)
        return self.model.products * (
            self._usual.T @ self._usual + timing * (self.part.T @ self.part)
        )

    def thinning(self, paths: int) -> float:
        """Return how many shots one may stand for, so that `paths` paths cannot tell.

        Thinning by f keeps three cumulants exact, and multiplies the excess kurtosis by the cube
        root of f. That error is held to half the kurtosis's own Monte Carlo error. So rare or
        heavy-tailed shots are all drawn.
        """
        model, usual = self.model, self._usual
        counted = model.active & usual.any(axis=0)
        if not counted.any():
            return 1.0
        rho, tail = model.parameters[0, counted], model.tail[counted]
        squares = (usual[:, counted] / usual[:, counted].max(axis=0)) ** 2
        heights = special.gamma(1 + 4 * tail) / special.gamma(1 + 2 * tail) ** 2
        kurtosis = heights / rho * (squares**2).sum(axis=0) / squares.sum(axis=0) ** 2
        return float(1 + min(_MOST_KURTOSIS, np.sqrt(24 / paths) / 2) / kurtosis.max()) ** 3

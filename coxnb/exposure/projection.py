"""Where one segment's level is going, and how sure that is.

The parts of `level` are given the standard deviations that the weeks support. The future rests most
on the walk's and the trend's, which are also the hardest to tell, so forecasts are averaged over
both by their likelihood. A part that the data do not call for gets an SD of 0.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from scipy import linalg, special

from ..model.shotnoise import ShotNoise
from .glm import Exposure
from .level import DRIFT, Level, Sds, combined
from .weeks import Weeks

_MOST_WEEKS = 320  # longer series are taken in fortnights or more
_LADDER = np.r_[0, 0.005 * np.sqrt(2) ** np.arange(19)]  # the SDs that a part can have, up to 2.6
_WALKS, _TRENDS = _LADDER[:14], (0, 0.01, 0.03, 0.1, 0.3)  # each equally likely beforehand
_WORTH = 1.0  # log-likelihood that a part must earn to be in at all: Akaike's price for a parameter
_VIEWS = 16  # equally likely sets of SDs that a forecast averages over
_ROUNDS = 3  # of fitting and linearising


@dataclass(frozen=True, eq=False)
class Ahead:
    """The coming days of one segment. Errors are in the log, and leave out the shots."""

    expected: np.ndarray  # (day,): claims
    shift: np.ndarray  # (view,): where each view puts the total, relative to `expected`
    variance: np.ndarray  # (view,): and how unsure it is
    estimation: float  # the variance that there would be with no drift
    weeks: Weeks
    weekly_variance: np.ndarray  # (week,)


class Projection:
    """The posterior of a segment's level, with its fitted shots taken as known."""

    def __init__(self, glm: Exposure, name: str, share: pd.Series, margin: ShotNoise) -> None:
        self.level, self._margin = Level(glm, name, share, _MOST_WEEKS), margin
        sds = dict.fromkeys(self.level.kernels, _LADDER[7]) | {"calendar": 1.0}
        for _ in range(_ROUNDS):
            self._shots = self.shots(self.level.weeks)
            sds = self._climb(sds, [name for name in sds if name != "calendar"])
            self.level.settle(sds, self._shots)
        self._shots = self.shots(self.level.weeks)
        self.views = self._views(sds)
        pulls = [self.level.pull(view, self._shots) for view in self.views]
        self._pull = {name: np.mean([pull[name] for pull in pulls], axis=0) for name in sds}

    def shots(self, weeks: Weeks) -> np.ndarray:
        """Return the covariance that the shots give to weeks, relative to their means."""
        margin = self._margin
        squared = special.gamma(1 + 2 * margin.tail) / special.gamma(1 + margin.tail) ** 2
        return squared / (2 * margin.shape) * weeks.shots(margin.kappa)

    def history(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each past day's expected claims, and the log drift that is in them."""
        level = self.level
        parts = level.means(self._pull, level.days)
        bursts = level.kernels["burst"] @ self._pull["burst"]
        drift = parts["walk"] + parts["swell"] + np.interp(level.days.time, level.past.time, bursts)
        return level.base * np.exp(np.sum(list(parts.values()), axis=0)), drift

    def ahead(self, dates: pd.DatetimeIndex, matrix: np.ndarray, volume: np.ndarray) -> Ahead:
        """Project onto later days, which have this design matrix and this exposure."""
        level, days = self.level, self.level.rows(dates, matrix)
        central = np.sum(list(level.means(self._pull, days).values()), axis=0)
        expected = volume * level.rate(matrix) * np.exp(central)
        weeks = Weeks.of(expected, _MOST_WEEKS)
        rows, share = days.by(weeks), weeks.claims / max(expected.sum(), 1e-300)
        among, between = rows.weekly_kernels(weeks), rows.kernels(level.past)

        def posterior(sds: Sds) -> tuple[np.ndarray, np.ndarray]:
            both = np.c_[level.response, combined(between, sds).T]
            white = linalg.solve_triangular(level.factor(sds, self._shots), both, lower=True)
            return white[:, 0] @ white[:, 1:], combined(among, sds) - white[:, 1:].T @ white[:, 1:]

        means, covariances = map(np.array, zip(*map(posterior, self.views), strict=True))
        steady = [posterior(view | dict.fromkeys(DRIFT, 0.0))[1] for view in self.views[1::4]]
        return Ahead(
            expected,
            (means - means.mean(axis=0)) @ share,
            covariances @ share @ share,
            float(share @ np.mean(steady, axis=0) @ share),
            weeks,
            np.diag(covariances.mean(axis=0)) + means.var(axis=0),
        )

    def _score(self, sds: Sds) -> float:
        parts = sum(sd > 0 for name, sd in sds.items() if name not in ("walk", "trend"))
        return self.level.log_likelihood(sds, self._shots) - _WORTH * parts

    def _climb(self, sds: Sds, names: list[str]) -> Sds:
        """Move each named SD in turn along the ladder, or to 0, for as long as that helps."""
        best = self._score(sds)
        for name in names:
            start = int(np.abs(_LADDER - sds[name]).argmin())
            up = range(start + 1, len(_LADDER)) if start else range(3, len(_LADDER), 2)
            for rungs in (up, range(start - 1, 0, -1), [0] * bool(start)):
                last = -np.inf if start == 0 else best
                for rung in rungs:
                    trial = sds | {name: _LADDER[rung]}
                    if (score := self._score(trial)) < last:
                        break
                    last = score
                    if score > best:
                        sds, best = trial, score
        return sds

    def _views(self, sds: Sds) -> list[Sds]:
        """Return sets of SDs at evenly spaced quantiles of their posterior."""
        walks = []
        for walk in _WALKS:  # the swell takes up what the walk leaves
            sds = self._climb(sds | {"walk": walk}, ["swell"])
            walks.append(sds)
        trends = _TRENDS if "trend" in sds else (0,)
        grid = [sds | {"trend": trend} for sds, trend in product(walks, trends)]
        # No walk at all is as likely beforehand as all the others together.
        prior = [1.0 if sds["walk"] else len(_WALKS) - 1.0 for sds in grid]
        chance = special.softmax([self._score(sds) for sds in grid] + np.log(prior))
        picks = np.searchsorted(np.cumsum(chance), (np.arange(_VIEWS) + 0.5) / _VIEWS)
        return [grid[k] for k in picks]

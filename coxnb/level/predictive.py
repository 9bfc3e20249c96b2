"""Where a segment's level is going: the posterior of its Gaussian part, and the steps to come.

With w_j the share of the expected claims in week j, the total's error is the factor::

    exp(G) sum_j w_j exp(L_j) / E exp(L_j)

G is the error in sum_j w_j f_j if no more jumps come, and is Gaussian.
L is the sum of those that do. The factor is scaled to mean 1, so the error favours neither side.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import pandas as pd

from .posterior import DRIFT, FADING_DAYS, Projection
from .variances import JUMP, Posterior, jump_variance
from .weeks import Weeks

_MOST_WEEKS = 320  # longer horizons are taken in fortnights or more
_DRAWS, _MOST_STEPS = 2**15, 2**21  # of the factor; of all their steps together


@dataclass(frozen=True, eq=False)
class Predictive:
    """The coming days of one segment. Errors leave out the shots."""

    expected: np.ndarray  # (day,): claims
    factors: np.ndarray  # (draw,): sorted, with mean 1
    estimation: float  # the variance that they would have with no drift
    weeks: Weeks
    weekly_variance: np.ndarray  # (week,): in the log, of the normal with the same 90% interval


def predictive(level: Projection, dates: pd.Index, X: np.ndarray, volume: np.ndarray) -> Predictive:
    """Project onto later days, which have this design matrix and this exposure."""
    days, fitted = level.rows(dates, X), level.posterior
    expected = volume * level.rate(X) * np.exp(sum(level.means(fitted, days).values()))
    weeks, share = Weeks.of(expected, _MOST_WEEKS), expected / max(expected.sum(), 1e-300)
    rows, w = days.by(weeks), weeks.total(share)

    def errors(each: Posterior) -> np.ndarray:  # the posterior covariance of the weeks' f
        C, white = level.covariance(each, rows, level.past), each.variances["white"] * weeks.white
        return level.covariance(each, rows, rows) + white - C @ each.precision @ C.T

    # A jump comes in the middle of each week after the data.
    taken = (days.time.astype(int) - len(level.counts) + 4) // 7
    E, z = _standard(taken[-1] + 1)
    L, fading = np.sqrt(jump_variance(JUMP**2 * float(fitted.variances["walk"]), E)) * z
    L[0] = fading[0] = 0
    for j in range(1, len(L)):
        L[j] += L[j - 1]
        fading[j] += np.exp(-7 / FADING_DAYS) * fading[j - 1]
    L += fading
    walk = np.exp(L.clip(-30, 30))
    jumps = np.bincount(taken, share) / walk.mean(axis=1) @ walk
    gaussian = errors(fitted)
    sd = np.sqrt(np.log1p(max(w @ gaussian @ w, 0)))  # the weeks were linearised
    factors = np.sort(np.exp(sd * z[0, 0]) * jumps + 1e-300)
    core = (np.quantile(abs(L[taken[weeks.middle], ::8]), 0.9, axis=1) / 1.645) ** 2
    estimation, weekly = w @ errors(_steady(level)) @ w, np.log1p(gaussian.diagonal()) + core
    return Predictive(expected, factors / factors.mean(), estimation, weeks, weekly)


def _steady(level: Projection) -> Posterior:
    """Return the Gaussian model that is left without the drift, and with the shots as fitted."""
    series, fitted = level.series, level.posterior
    variances = fitted.variances | dict.fromkeys(DRIFT, 0.0) | {"shots": 1.0}
    K = series.known + sum(variances.get(name, 0) * K for name, K in series.kernels.items())
    return replace(fitted, variances=variances, v=0 * fitted.v, precision=np.linalg.inv(K))


@lru_cache(1)
def _standard(steps: int) -> tuple[np.ndarray, np.ndarray]:
    """Return draws of E (week, draw), and normals (part, week, draw), of which the first are G's.

    They are the same at every call, so the rare large jumps do not make the tail hang on a seed.
    """
    rng, draws = np.random.default_rng(0), min(_DRAWS, _MOST_STEPS // steps)
    E = rng.standard_normal((steps, draws), np.float32) ** 2
    return E, rng.standard_normal((2, steps, draws), np.float32)

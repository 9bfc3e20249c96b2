"""The Kalman filter that follows the speed of reporting from week to week.

It reads the log of each week's reports over those expected, in each band of delays, as

    slow(week, band) + fast(week, band) + effect(pace)(week, band) + Poisson noise.

`slow` is a random walk, with one slope for all bands, and `fast` dies away: they change the shape
of the delays. `pace` is the log rate at which all open claims were being reported in each of the
latest weeks: a random walk plus noise, or one sudden change. Its effect is given. Each has a grid
of variances, whose points are averaged by their likelihood. The first is "nothing changes".

In the bands, a slowing now looks much like a spurt a little earlier. The weeks' total reports tell
the two apart, so they help to weigh the models. They go no further, since IBNR reads them again.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

PACE_WEEKS = 52
_LEAST_WEEKS = 8  # in which to see any change
_PILOT_REPORTS, _PILOT_WEEKS = 25, 3  # each side of a week, in the guess that is linearised about
_FIXED_ODDS = 19  # for a steady shape, and for a steady pace; a change that matters outweighs it
_START_VARIANCE = 4.0  # of `slow`, before any report is seen
_SLOPE_SD = 0.005  # of its growth in a week: about 25% a year
_SLOW_SD = [0.0, 0.015, 0.04, 0.1, 0.25]  # of a week's step
_FAST_SD = [0.0, 0.06, 0.12, 0.25, 0.5, 1.0]
_MEMORY = [0.0, 0.8]  # the share of `fast` that is left a week later
_LIKENESS = [0.4, 0.9]  # the correlation between neighbouring bands
_PACES = list(product([0.0, 0.03, 0.08, 0.2], [0.0, 0.1, 0.2, 0.5]))  # SDs of its step and noise
_SUDDEN_SD = 0.5  # of a change in pace
_SINCE = np.array([0.5, 1, 1.5, 2, 2.5, 3, 4, 6, 9, 13, 19, 26, 39])  # weeks since it
_SIZES = np.array([-4, -2, -1, 1, 2])  # of the changes tried as a start, in SDs
GRID = np.array(
    [
        (slow, fast, memory, likeness)
        for slow, fast, memory, likeness in product(_SLOW_SD, _FAST_SD, _MEMORY, _LIKENESS)
        if fast or (not memory and (slow or likeness == _LIKENESS[0]))
    ]
)  # each distinct model once, with fixed delays first
_KEPT = 100  # of the likeliest points
_PASSES, _SETTLED, _NUDGE = 4, 0.15, 1e-4  # of linearising the effect of `pace`


@dataclass(frozen=True)
class Posterior:
    """A Gaussian mixture for the last week's `slow` and `fast`, the slope, and then `pace`."""

    weights: np.ndarray  # (component,)
    points: np.ndarray  # (component,): rows of GRID
    means: np.ndarray  # (component, state, 1)
    roots: np.ndarray  # (component, state, state): of the covariance, less that of fixed delays
    lifts: np.ndarray  # (component, band): the log of the mean odds, less `slow`


def follow(
    seen: np.ndarray, expected: np.ndarray, effect: Callable[[np.ndarray], np.ndarray]
) -> Posterior:
    """Filter the reports `seen` and `expected`, which are (week, band), with the latest last.

    A last column has all of the week's reports. `effect` maps the pace to its part of the readings.
    """
    late, size = min(len(seen), PACE_WEEKS), 2 * seen.shape[1] - 1
    if len(seen) < _LEAST_WEEKS:
        nothing = np.zeros((1, size + late, size + late))
        return Posterior(np.ones(1), np.zeros(1, int), nothing[..., :1], nothing, np.zeros((1, 1)))
    readings, precision = _readings(seen, expected)
    odds, totals = (_primed(readings, precision, part, late) for part in np.s_[:-1, -1:])

    # The effect is far from linear, so the search starts from the best of some sudden changes.
    sizes = np.tile(_SUDDEN_SD * _SIZES, len(_SINCE))
    trials = np.log1p(np.expm1(sizes)[:, None] * _changed(late).repeat(len(_SIZES), axis=0))
    columns = np.dstack([readings[-late:], *map(effect, trials)])
    each = totals(columns)[2]
    usual = each[:, 0, 0].argmin()  # the totals' own variances, which take in any change of pace
    both = odds(columns)[2] + each[usual]
    both[:, 0, 0] -= 2 * _log_prior(len(GRID))
    misfit = (both[:, 0, :1] - 2 * both[:, 0, 1:] + np.diagonal(both, 0, 1, 2)[:, 1:]).min(axis=0)
    misfit += (sizes / _SUDDEN_SD) ** 2 + 2 * _log_prior(len(sizes))[0]
    pace = trials[misfit.argmin()] * (misfit.min() < both[:, 0, 0].min())

    # The filter is linear, so the pace's columns go through it beside the readings.
    for _ in range(_PASSES):
        now = effect(pace)
        slopes = np.dstack([effect(pace + nudge) - now for nudge in _NUDGE * np.eye(late)]) / _NUDGE
        columns = np.dstack([readings[-late:] - now + slopes @ pace, slopes])
        state, covariance, products = odds(columns)
        both = products + totals(columns)[2][usual]
        weights, priors, points = _likeliest(both)
        pace, before = weights @ _regress(both[points], priors)[0][..., 0], pace
        if np.abs(pace - before).max() < _SETTLED:
            break
    paces, spreads = _regress(products[points], priors)
    state, covariance = state[points], (covariance - covariance[0])[points]
    means = np.hstack([state[..., :1] - state[..., 1:] @ paces, paces])
    means[(points == 0) & ~paces.any(axis=(1, 2))] = 0  # fixed delays are the base itself
    loadings = np.hstack([-state[..., 1:], np.broadcast_to(np.eye(late), spreads.shape)])
    joint = loadings @ spreads @ loadings.mT
    joint[:, :size, :size] += covariance
    # Readings of many reports average the log of `fast`, and those of few average it as it is.
    linear = _PILOT_REPORTS / (_PILOT_REPORTS + expected[:, :-1].mean(axis=0))
    lifts = np.outer(GRID[points, 1] ** 2 / 2, 1 - linear**2)
    return Posterior(weights, points, means, _root(joint), lifts)


def _primed(
    readings: np.ndarray, precision: np.ndarray, part: slice, late: int
) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Filter `part` of the bands up to the `late` weeks, and return `_kalman` for the rest."""
    precision = precision[:, part]
    bands = precision.shape[1]
    start = np.linalg.matrix_power(dynamics(bands)[1], 2) / (1 - GRID[:, 2, None, None] ** 2)
    start[:, range(bands), range(bands)] += _START_VARIANCE
    start[1:, -1, -1] = _SLOPE_SD**2
    first = readings[:-late, part, None]
    mean, start, early = _kalman(0 * start[..., :1], start, first, precision[:-late])

    def rest(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        means = np.pad(mean, ((0, 0), (0, 0), (0, columns.shape[2] - 1)))
        state, covariance, products = _kalman(means, start, columns[:, part], precision[-late:])
        products[:, 0, 0] += early[:, 0, 0]
        return state, covariance, products

    return rest


@cache
def dynamics(bands: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each grid point's weekly move of the state, and a root of its step's covariance."""
    slow, fast, memory, likeness = GRID.T[..., None, None]
    alike = likeness ** np.abs(np.subtract.outer(range(bands), range(bands)))
    move, noise = np.zeros((2, len(GRID), 2 * bands + 1, 2 * bands + 1))
    move[:, :bands, :bands], noise[:, :bands, :bands] = np.eye(bands), slow**2 * alike
    move[:, bands:-1, bands:-1] = memory * np.eye(bands)
    noise[:, bands:-1, bands:-1] = fast**2 * (1 - memory**2) * alike
    move[:, :bands, -1] = move[:, -1, -1] = 1
    return move, _root(noise)


def _readings(seen: np.ndarray, expected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return log(seen / expected), linearised about a local average, and its precision."""
    weeks = range(len(seen))
    reach = np.maximum(_PILOT_REPORTS / np.maximum(expected.mean(axis=0), 1e-9), _PILOT_WEEKS)
    kernel = np.exp(-np.abs(np.subtract.outer(weeks, weeks))[..., None] / reach)
    pilot = ((kernel * seen).sum(axis=1) + 1) / ((kernel * expected).sum(axis=1) + 1)
    pilot *= (seen + _PILOT_REPORTS) / (
        expected * pilot + _PILOT_REPORTS
    )  # few reports move it little
    precision = expected * pilot
    return np.log(pilot) - 1 + seen / np.where(precision > 0, precision, np.inf), precision


def _kalman(
    mean: np.ndarray, covariance: np.ndarray, columns: np.ndarray, precision: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Filter `columns` (week, band, column) at each grid point.

    Returns the last mean and covariance, and the products of the columns' whitened surprises. The
    first product has the log determinants added, which makes it -2 x the log-likelihood.
    """
    _, bands, width = columns.shape
    move, step = dynamics(bands)
    noise, products = step @ step, np.zeros((len(GRID), width, width))
    for week, scale in zip(columns, np.sqrt(precision), strict=True):
        mean, covariance = move @ mean, move @ covariance @ move.mT + noise
        view = np.hstack([np.diag(scale), np.diag(scale), np.zeros((bands, 1))])
        whiten = np.linalg.inv(np.linalg.cholesky(view @ covariance @ view.T + np.eye(bands)))
        cross, surprise = whiten @ view @ covariance, whiten @ (scale[:, None] * week - view @ mean)
        mean, covariance = mean + cross.mT @ surprise, covariance - cross.mT @ cross
        covariance = (covariance + covariance.mT) / 2
        products += surprise.mT @ surprise
        products[:, 0, 0] -= 2 * np.log(np.diagonal(whiten, axis1=1, axis2=2)).sum(axis=1)
    return mean, covariance, products


def _likeliest(products: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the likeliest models' probabilities, priors for the pace, and grid points."""
    information, pull = products[:, 1:, 1:], products[:, 1:, :1]
    one, priors = np.eye(pull.shape[1]), _pace_priors(pull.shape[1])
    scores = np.add.outer(_log_prior(len(priors)), _log_prior(len(GRID)))
    for k, prior in enumerate(priors):
        system = one + prior @ information
        gain = (pull.mT @ np.linalg.solve(system, prior @ pull))[:, 0, 0]
        scores[k] += (gain - products[:, 0, 0] - np.linalg.slogdet(system)[1]) / 2
    kinds, points = np.unravel_index(np.argsort(-scores, axis=None)[:_KEPT], scores.shape)
    weights = np.exp(scores[kinds, points] - scores.max())
    return weights / weights.sum(), priors[kinds], points


def _regress(products: np.ndarray, priors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and covariance of the pace under each model."""
    spreads = np.linalg.solve(np.eye(priors.shape[1]) + priors @ products[:, 1:, 1:], priors)
    return spreads @ products[:, 1:, :1], spreads


def _pace_priors(weeks: int) -> np.ndarray:
    """Return the covariances that the pace may have, with none first."""
    one, walk = np.eye(weeks), np.tri(weeks) @ np.tri(weeks).T
    priors = [step**2 * walk + noise**2 * one for step, noise in _PACES]
    for since, after in zip(_SINCE, _changed(weeks), strict=True):
        priors.append(_SUDDEN_SD**2 * np.outer(after, after) * (1 + one / max(since, 2) ** 2))
    return np.array(priors)


def _changed(weeks: int) -> np.ndarray:
    """Return (sudden change, week): the share of the week that comes after it."""
    return (_SINCE[:, None] - np.arange(weeks)[::-1]).clip(0, 1)


def _log_prior(models: int) -> np.ndarray:
    return np.log(np.r_[_FIXED_ODDS * (models - 1), np.ones(models - 1)])


def _root(covariances: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(covariances)
    return (vectors * np.sqrt(values.clip(0))[:, None]) @ vectors.mT

"""How one segment's reporting varies with the weekday, and drifts with the calendar.

Of a day's claims that are reported within d days, the odds of exactly d days are the chain-ladder
factor less one. They are free of the day's intensity, and so need no model of it. Here

    odds(day, d) = base(weekday, d) exp(slow(week, band) + fast(week, band)),

where the week is that of the report, and each band of delays is twice as long as the one before.
`slow` is a random walk and `fast` dies away. A Kalman filter follows both, for each point of a grid
of variances, and the points are averaged by their likelihood. One of them is "nothing changes".

Days are counted back from the valuation date, as ages. So `age % 7` stands for the weekday.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

_WEEK = 7
_WEEKDAYS_MATTER = 16.8  # the 99% point of chi-squared on 6 degrees of freedom
_SWEEPS = 40  # of proportional fitting, for the weekdays
_LEAST_WEEKS, _MOST_WEEKS = 8, 260  # of reports that the filter follows
_AHEAD = 52  # weeks for which the speed is simulated; it then stays where it is
_PILOT_REPORTS, _PILOT_WEEKS = 25, 3  # each side of a week, in the guess that is linearised about
_FIXED_PRIOR = 0.95  # drift that matters for IBNR soon outweighs this
_START_VARIANCE = 4.0  # of the log odds about their average, before any report is seen
_SLOW_SD = [0.0, 0.01, 0.02, 0.04, 0.08, 0.16, 0.32]  # of a week's step
_FAST_SD = [0.0, 0.06, 0.12, 0.25, 0.5, 1.0]
_MEMORY = [0.0, 0.8]  # the share of `fast` that is left a week later
_LIKENESS = [0.4, 0.9]  # the correlation between neighbouring bands
_GRID = np.array(
    [
        point
        for point in product(_SLOW_SD, _FAST_SD, _MEMORY, _LIKENESS)
        if point[1] or (not point[2] and (point[0] or point[3] == _LIKENESS[0]))
    ]
)  # each distinct model once, with fixed delays first


@dataclass(frozen=True)
class Speed:
    """What the filter knows at the valuation date, and the reports that are still to come."""

    to_come: np.ndarray  # (age, week ahead, band): parts of -log(share reported), at `level`
    level: np.ndarray  # (band,): the mean of `slow`
    weights: np.ndarray  # (grid point,): posterior probabilities
    means: np.ndarray  # (grid point, 2 band): `slow` and then `fast`, in the last week
    spreads: np.ndarray  # (grid point, 2 band, 2 band): roots of their covariance, less the base's

    def expected(self) -> np.ndarray:
        """Return -log(share reported) for each age."""
        _, weeks, bands = self.to_come.shape
        fading = _dynamics(bands)[0] ** np.arange(1, weeks + 1)[:, None, None]
        return self._missing((self.weights @ (fading * self.means))[None])[0]

    def draw(self, draws: int, rng: np.random.Generator) -> np.ndarray:
        """Return the same as (draw, age), with the present speed and its future course drawn."""
        _, weeks, bands = self.to_come.shape
        point = np.searchsorted(self.weights.cumsum()[:-1], rng.random(draws))

        def normal(roots: np.ndarray) -> np.ndarray:
            return (roots @ rng.standard_normal((draws, 2 * bands, 1)))[..., 0]

        start, (decay, step) = self.spreads[point], (part[point] for part in _dynamics(bands))
        state, variance = self.means[point] + normal(start), (start**2).sum(axis=2)
        course = np.empty((draws, weeks, 2 * bands))
        for week in range(weeks):
            state = decay * state + normal(step)
            variance = decay**2 * variance + (step**2).sum(axis=2)
            course[:, week] = state - variance / 2  # so that noise adds nothing to the mean odds
        return self._missing(course)

    def _missing(self, course: np.ndarray) -> np.ndarray:
        slow, fast = np.split(course, 2, axis=2)
        passing = np.arange(course.shape[1])[:, None] < _AHEAD
        ratios = np.exp(slow - self.level + fast * passing)
        return ratios.reshape(len(course), -1) @ self.to_come.reshape(len(self.to_come), -1).T


def estimate_speed(age: np.ndarray, delay: np.ndarray, count: np.ndarray, cdf: np.ndarray) -> Speed:
    """Fit to `count` claims of each `age` and `delay`, whose Lynden-Bell estimate is `cdf`."""
    mass = _by_weekday(age, delay, count, np.diff(cdf, prepend=0))
    within = mass.cumsum(axis=1)
    hazard = np.divide(mass, within, out=np.zeros_like(mass), where=within > mass)
    weights, means, covariances = _filter(*_weekly(age, delay, count, hazard))
    level = np.split(weights @ means, 2)[0]

    odds = hazard / (1 - hazard) * np.exp(level)[_band(np.arange(len(cdf)))]
    climb, longest = np.log1p(odds).cumsum(axis=1), len(cdf) - 1
    weeks = np.arange(min(longest // _WEEK, _AHEAD) + 1) * _WEEK
    ages = np.arange(len(cdf))[:, None, None]
    ends = np.minimum(2 ** np.arange(len(level) + 1) - 1, longest)
    reached = np.clip(ages + np.r_[weeks, longest][:, None], ends[:-1], ends[1:])
    to_come = np.diff(climb[ages % _WEEK, reached], axis=1)
    return Speed(to_come, level, weights, means, _root(covariances))


def _band(delay: np.ndarray) -> np.ndarray:
    """Return 0 for a delay of 1, 1 for 2 and 3, 2 for 4 to 7, and so on."""
    return np.log2(np.maximum(delay, 1)).astype(np.intp)


def _by_weekday(
    age: np.ndarray, delay: np.ndarray, count: np.ndarray, mass: np.ndarray
) -> np.ndarray:
    """Return (age % 7, delay), in proportion to mass[delay] x a weight for the report's weekday."""
    claims, lags = np.bincount(age, count, len(mass)), np.arange(len(mass))
    ages, weekday = np.arange(len(claims)), (np.arange(_WEEK)[:, None] - lags) % _WEEK
    seen = np.bincount((age - delay) % _WEEK, count, _WEEK)

    def fitted(shape: np.ndarray) -> np.ndarray:
        """Spread each day's claims over the delays that it is old enough to show."""
        shown = shape.cumsum(axis=1)[ages % _WEEK, ages.clip(max=lags[-1])]
        scale = np.zeros((_WEEK, len(claims)))
        scale[ages % _WEEK, ages] = claims / np.where(claims > 0, shown, 1)
        return shape * scale[:, ::-1].cumsum(axis=1)[:, ::-1][:, lags]

    def by_report(shape: np.ndarray) -> np.ndarray:
        return np.bincount(weekday.ravel(), fitted(shape).ravel(), _WEEK)

    weights = np.ones(_WEEK)
    expected = by_report(mass * weights[weekday])
    misfit = ((seen - expected) ** 2 / np.maximum(expected, 1)).sum()
    if misfit > _WEEKDAYS_MATTER:
        prior = count.sum() / misfit  # a Gamma prior with the spread that the weekdays show
        exactly = np.bincount(delay, count, len(mass))
        for _ in range(_SWEEPS):
            weights = (seen + prior) / (by_report(mass * weights[weekday]) / weights + prior)
            weights /= weights.mean()
            totals = fitted(mass * weights[weekday]).sum(axis=0)
            mass = mass * exactly / np.where(exactly > 0, totals, 1)
    return mass * weights[weekday]


def _weekly(
    age: np.ndarray, delay: np.ndarray, count: np.ndarray, hazard: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the reports seen and expected, as (week, band) with the latest week last.

    Their ratio is Mantel and Haenszel's for the odds, and the variance of the gap is the second.
    """
    days, longest = age.max(initial=0) + 1, hazard.shape[1] - 1
    weeks = min(-(-days // _WEEK), _MOST_WEEKS)
    seen, expected = np.zeros((2, weeks, _band(np.array(longest)) + 1))
    order = np.argsort(delay, kind="stable")
    rows = np.split(order, np.searchsorted(delay[order], np.arange(1, longest + 1)))
    sooner = np.zeros(days)
    for d, own in enumerate(rows[:days]):
        exactly = np.bincount(age[own], count[own], days)
        if d and len(own):
            ages = np.arange(d, min(days, d + weeks * _WEEK))
            chance, week, band = hazard[ages % _WEEK, d], (ages - d) // _WEEK, _band(np.array(d))
            seen[:, band] += np.bincount(week, exactly[ages] * (1 - chance), weeks)
            expected[:, band] += np.bincount(week, sooner[ages] * chance, weeks)
        sooner += exactly
    return seen[::-1], expected[::-1]


@cache
def _dynamics(bands: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each grid point's weekly decay of the state, and a root of its step's covariance."""
    slow, fast, memory, likeness = _GRID.T
    apart = np.abs(np.subtract.outer(np.arange(bands), np.arange(bands)))
    noise = np.zeros((len(_GRID), 2 * bands, 2 * bands))
    alike = likeness[:, None, None] ** apart
    noise[:, :bands, :bands] = (slow**2)[:, None, None] * alike
    noise[:, bands:, bands:] = (fast**2 * (1 - memory**2))[:, None, None] * alike
    return np.repeat(np.column_stack([np.ones(len(_GRID)), memory]), bands, axis=1), _root(noise)


def _filter(seen: np.ndarray, expected: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each grid point's probability, and the mean and covariance of its last state."""
    weeks, bands = seen.shape
    decay, step = _dynamics(bands)
    mean, noise = np.zeros(decay.shape), step @ step
    if weeks < _LEAST_WEEKS:
        return np.eye(len(_GRID))[0], mean, 0 * noise

    # The counts become Gaussian readings of the log odds, about a local average of their own.
    reach = np.maximum(_PILOT_REPORTS / np.maximum(expected.mean(axis=0), 1e-9), _PILOT_WEEKS)
    kernel = np.exp(-np.abs(np.subtract.outer(range(weeks), range(weeks)))[..., None] / reach)
    pilot = ((kernel * seen).sum(axis=1) + 1) / ((kernel * expected).sum(axis=1) + 1)
    precision = expected * pilot
    readings = np.log(pilot) - 1 + seen / np.where(precision > 0, precision, np.inf)

    kept = decay[:, :, None] * decay[:, None, :]
    covariance = noise / np.where(kept < 1, 1 - kept, 1)
    covariance[:, range(bands), range(bands)] += _START_VARIANCE
    score = np.log(np.r_[_FIXED_PRIOR, np.full(len(_GRID) - 1, (1 - _FIXED_PRIOR) / len(_GRID))])
    for reading, scale in zip(readings, np.sqrt(precision), strict=True):
        mean, covariance = decay * mean, kept * covariance + noise
        cross = (covariance[:, :bands] + covariance[:, bands:]) * scale[:, None]
        spread = (cross[..., :bands] + cross[..., bands:]) * scale + np.eye(bands)
        surprise = ((reading - mean[:, :bands] - mean[:, bands:]) * scale)[..., None]
        inverse = np.linalg.inv(spread)
        gain = (inverse @ cross).mT
        mean, covariance = mean + (gain @ surprise)[..., 0], covariance - gain @ cross
        covariance = (covariance + covariance.mT) / 2
        score -= (np.linalg.slogdet(spread)[1] + (surprise.mT @ inverse @ surprise)[:, 0, 0]) / 2
    weights = np.exp(score - score.max())
    mean[0] = 0  # with fixed delays the base is the estimate, and its error is drawn elsewhere
    return weights / weights.sum(), mean, covariance - covariance[0]


def _root(covariances: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(covariances)
    return (vectors * np.sqrt(values.clip(0))[:, None]) @ vectors.mT

"""How one segment's reporting varies with the weekday, and drifts with the calendar.

Of a day's claims that are reported within d days, the odds of exactly d days are the chain-ladder
factor less one. They are free of the day's intensity, and so need no model of it. Here

    odds(day, d) = base(weekday, d) exp(slow(week, band) + fast(week, band)),

where the week is that of the report, and each band of delays is twice as long as the one before.
`slow` is a random walk, with one slope for all bands, and `fast` dies away. A Kalman filter follows
them for each point of a grid of variances, and the points are averaged by their likelihood. One of
them is "nothing changes".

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
_SLOPE_SD = 0.005  # of the log odds' growth in a week: about 25% a year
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
    means: np.ndarray  # (grid point, state, 1): each band's `slow`, each one's `fast`, the slope
    spreads: np.ndarray  # (grid point, state, state): roots of the covariances, less the base's

    def expected(self) -> np.ndarray:
        """Return -log(share reported) for each age."""
        _, weeks, bands = self.to_come.shape
        move, state, course = _dynamics(bands)[0], self.means, []
        for _ in range(weeks):
            state = move @ state
            course.append(self.weights @ state[..., 0])
        return self._missing(np.array([course]))[0]

    def draw(self, draws: int, rng: np.random.Generator) -> np.ndarray:
        """Return the same as (draw, age), with the present speed and its future course drawn."""
        _, weeks, bands = self.to_come.shape
        point = np.searchsorted(self.weights.cumsum()[:-1], rng.random(draws))
        move, step = (part[point] for part in _dynamics(bands))
        state = self.means[point]
        state += self.spreads[point] @ rng.standard_normal(state.shape)
        course = np.empty((draws, weeks, 2 * bands + 1))
        for week in range(weeks):
            state = move @ state + step @ rng.standard_normal(state.shape)
            course[:, week] = state[..., 0]
        course[..., bands:-1] -= (
            _GRID[point, 1, None, None] ** 2 / 2
        )  # `fast` adds nothing on average
        return self._missing(course)

    def _missing(self, course: np.ndarray) -> np.ndarray:
        slow, fast = np.split(course[..., :-1], 2, axis=2)
        passing = np.arange(course.shape[1])[:, None] < _AHEAD
        ratios = np.exp(slow - self.level + fast * passing)
        return ratios.reshape(len(course), -1) @ self.to_come.reshape(len(self.to_come), -1).T


def estimate_speed(age: np.ndarray, delay: np.ndarray, count: np.ndarray, cdf: np.ndarray) -> Speed:
    """Fit to `count` claims of each `age` and `delay`, whose Lynden-Bell estimate is `cdf`."""
    mass = _by_weekday(age, delay, count, np.diff(cdf, prepend=0))
    within = mass.cumsum(axis=1)
    hazard = np.divide(mass, within, out=np.zeros_like(mass), where=within > mass)
    weights, means, covariances = _filter(*_weekly(age, delay, count, hazard))
    level = weights @ means[:, : means.shape[1] // 2, 0]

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
    """Return each grid point's weekly move of the state, and a root of its step's covariance."""
    slow, fast, memory, likeness = _GRID.T[..., None, None]
    alike = likeness ** np.abs(np.subtract.outer(range(bands), range(bands)))
    move, noise = np.zeros((2, len(_GRID), 2 * bands + 1, 2 * bands + 1))
    move[:, :bands, :bands], noise[:, :bands, :bands] = np.eye(bands), slow**2 * alike
    move[:, bands:-1, bands:-1] = memory * np.eye(bands)
    noise[:, bands:-1, bands:-1] = fast**2 * (1 - memory**2) * alike
    move[:, :bands, -1] = move[:, -1, -1] = 1
    return move, _root(noise)


def _filter(seen: np.ndarray, expected: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each grid point's probability, and the mean and covariance of its last state."""
    weeks, bands = seen.shape
    move, step = _dynamics(bands)
    mean, noise = np.zeros((*move.shape[:2], 1)), step @ step
    if weeks < _LEAST_WEEKS:
        return np.eye(len(_GRID))[0], mean, 0 * noise

    # The counts become Gaussian readings of the log odds, about a local average of their own.
    reach = np.maximum(_PILOT_REPORTS / np.maximum(expected.mean(axis=0), 1e-9), _PILOT_WEEKS)
    kernel = np.exp(-np.abs(np.subtract.outer(range(weeks), range(weeks)))[..., None] / reach)
    pilot = ((kernel * seen).sum(axis=1) + 1) / ((kernel * expected).sum(axis=1) + 1)
    precision = expected * pilot
    readings = np.log(pilot) - 1 + seen / np.where(precision > 0, precision, np.inf)

    covariance = noise / (1 - _GRID[:, 2, None, None] ** 2)
    covariance[1:, -1, -1] = _SLOPE_SD**2
    covariance[:, range(bands), range(bands)] += _START_VARIANCE
    score = np.log(np.r_[_FIXED_PRIOR, np.full(len(_GRID) - 1, (1 - _FIXED_PRIOR) / len(_GRID))])
    for reading, scale in zip(readings, np.sqrt(precision), strict=True):
        mean, covariance = move @ mean, move @ covariance @ move.mT + noise
        view = np.hstack([np.diag(scale), np.diag(scale), np.zeros((bands, 1))])
        cross, surprise = view @ covariance, (reading * scale)[:, None] - view @ mean
        spread = cross @ view.T + np.eye(bands)
        inverse = np.linalg.inv(spread)
        gain = (inverse @ cross).mT
        mean, covariance = mean + gain @ surprise, covariance - gain @ cross
        covariance = (covariance + covariance.mT) / 2
        score -= (np.linalg.slogdet(spread)[1] + (surprise.mT @ inverse @ surprise)[:, 0, 0]) / 2
    weights = np.exp(score - score.max())
    mean[0] = 0  # with fixed delays the base is the estimate, and its error is drawn elsewhere
    return weights / weights.sum(), mean, covariance - covariance[0]


def _root(covariances: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(covariances)
    return (vectors * np.sqrt(values.clip(0))[:, None]) @ vectors.mT

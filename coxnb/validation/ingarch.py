"""The models to beat, all with the exposure's formula and drift: two GLMs and an INGARCH(1, 1).

The INGARCH's count is negative binomial, with mean W(t) m(t), where W is log-linear as in a GLM::

    m(t + 1) = 1 - a - b + a N(t) / W(t) + b m(t),    m(0) = 1

On a day that was not observed, m(t) stands in for N(t) / W(t).
"""

import numpy as np
import pandas as pd
from scipy import optimize, special

from ..core.base.kernel import kernel
from ..core.glm import log_pmf, negative_binomial
from ..exposure.glm import Exposure, usable_rows

_STARTS = [(0.0, 0.5), (0.6, 0.7), (0.95, 0.1)]  # a + b, and a's share of it
_BOUNDS = [(0, 0.9999), (0, 1), (-5, 16)]  # of those two, and of log size
_FLATTEST = 1e-8  # a direction's information, over the greatest
_LOG_LIMIT = 200  # on the linear predictor, which has no floor in a level with no claims


def glm_scores(glm: Exposure, share: pd.DataFrame, later: pd.DataFrame | None) -> pd.DataFrame:
    """Return each rival's log score on the fitted days, or on the `later` ones."""
    scores = {name: _scores(glm, name, share[name], later) for name in glm.weights}
    return pd.DataFrame(scores).T.rename_axis("segment")


def _scores(glm: Exposure, name: str, share: pd.Series, later: pd.DataFrame | None) -> dict:
    rows = glm.rows(name)
    rows = rows.assign(exposure=rows["exposure"] * share.reindex(rows["date"]).to_numpy())
    fitted = np.ones(len(rows), dtype=bool)
    if later is not None:
        rows = pd.concat([rows, usable_rows(later, name)], ignore_index=True)
        fitted = np.arange(len(rows)) < len(fitted)
    seen = rows["exposure"].to_numpy() > 0
    matrix, rows, fitted = glm.designs(name, rows)[1][seen], rows[seen], fitted[seen]
    counts, offset = rows[["count", "exposure"]].to_numpy(dtype=float).T
    offset = offset * np.exp(glm.drift_on(name, rows["date"]))
    days = (rows["date"] - rows["date"].iloc[0]).dt.days.to_numpy()
    data = matrix[fitted], counts[fitted], offset[fitted]

    poisson = _mean(matrix, glm.coefficients[name].dropna().to_numpy(), offset)
    coefficients, size = negative_binomial(*data)
    weights = _mean(matrix, coefficients, offset)
    scores = {
        "poisson": special.xlogy(counts, poisson) - poisson - special.gammaln(counts + 1),
        "negative_binomial": log_pmf(counts, weights, size),
    }
    coefficients, a, b, size = fit_ingarch(data, days[fitted], coefficients, size)
    weights = _mean(matrix, coefficients, offset)
    levels = _levels(counts / weights, days, a, b)[0][days]
    scores["ingarch"] = log_pmf(counts, weights * levels, size)
    return {rival: daily[fitted == (later is None)].sum() for rival, daily in scores.items()}


def fit_ingarch(
    data: tuple[np.ndarray, ...], days: np.ndarray, start: np.ndarray, size: float
) -> tuple[np.ndarray, float, float, float]:
    """Return the maximum likelihood coefficients, a, b and size, climbing from those of a GLM."""
    matrix, counts, offset = data
    mean = _mean(matrix, start, offset)
    information = matrix.T @ (matrix * (mean / (1 + mean / size))[:, None])
    values, vectors = np.linalg.eigh(information / len(counts))
    basis = vectors / np.sqrt(values.clip(values[-1] * _FLATTEST))  # of equally telling steps

    def unpack(x: np.ndarray) -> tuple[np.ndarray, float, float, float]:
        return start + basis @ x[3:], x[0] * x[1], x[0] * (1 - x[1]), np.exp(x[2])

    def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
        coefficients, a, b, size = unpack(x)
        weights = _mean(matrix, coefficients, offset)
        m, ratio, c = _levels(counts / weights, days, a, b)
        mean, by_m = weights * m[days], np.zeros(len(m))
        by_log_mean = size * (counts - mean) / (size + mean)
        by_m[days] = by_log_mean / m[days]
        by_next = _recursion(c[::-1], by_m[::-1])[::-1]  # the adjoint: the slope in m(t + 1)
        by_a, by_b, by_ratio = by_next @ (ratio - 1), by_next @ (m - 1), a * by_next[days]
        by_size = special.digamma(counts + size) - special.digamma(size) - np.log1p(mean / size)
        by_memory = x[1] * by_a + (1 - x[1]) * by_b, x[0] * (by_a - by_b)
        by_terms = (by_log_mean - by_ratio * counts / weights) @ matrix @ basis
        gradient = np.r_[by_memory, np.sum(size * by_size - by_log_mean), by_terms]
        return -log_pmf(counts, mean, size).mean(), -gradient / len(counts)

    rest, bounds = [np.log(size), *np.zeros(len(start))], _BOUNDS + [(None, None)] * len(start)
    climbs = [optimize.minimize(loss, [*x, *rest], jac=True, bounds=bounds) for x in _STARTS]
    return unpack(min(climbs, key=lambda climb: climb.fun).x)


def _mean(matrix: np.ndarray, coefficients: np.ndarray, offset: np.ndarray) -> np.ndarray:
    return offset * np.exp(np.clip(matrix @ coefficients, -_LOG_LIMIT, _LOG_LIMIT))


def _levels(ratios: np.ndarray, days: np.ndarray, a: float, b: float) -> tuple[np.ndarray, ...]:
    """Return m, N / W or its stand-in, and c = dm(t + 1) / dm(t), on every day up to the last."""
    c, u = np.full(days[-1] + 1, a + b), np.zeros(days[-1] + 1)
    c[days], u[days] = b, a * (ratios - 1)
    m = 1 + _recursion(c, u)
    ratio = m.copy()
    ratio[days] = ratios
    return m, ratio, c


@kernel()
def _recursion(c: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Return y, where y(0) = 0 and y(t + 1) = c(t) y(t) + u(t)."""
    y = np.zeros(len(u))
    for t in range(len(u) - 1):
        y[t + 1] = c[t] * y[t] + u[t]
    return y

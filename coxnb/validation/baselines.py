"""Two simple forecasts of each segment's total, which a backtest sets beside ours."""

import numpy as np
import pandas as pd
from numpy.random import Generator

from ..core.base.panel import Panel
from ..core.glm import negative_binomial
from ..exposure.glm import Exposure

_YEAR = 364  # days, so that the weekdays match
_ERRORS = 28  # past errors, at least, that the naive forecast's spread is taken from


def negative_binomial_totals(
    glm: Exposure, rows: pd.DataFrame, paths: int, rng: Generator
) -> np.ndarray:
    """Return draws (path, segment) from the formula's GLM with independent negative binomial days.

    A total's variance beyond the Poisson's is mu'mu / size + mu'X C X'mu, where C is the
    coefficients' covariance.
    """
    columns = []
    for name in glm.weights:
        X, coming = glm.fitted_designs[name], rows[rows["segment"] == name]
        N, v = glm.rows(name)[["count", "exposure"]].to_numpy(float).T
        a, size = negative_binomial(X, N, v)
        mu = v * np.exp(X @ a)
        C = np.linalg.pinv(X.T * (mu / (1 + mu / size)) @ X, hermitian=True)
        X = glm.matrix(name, coming)
        mu = coming["exposure"].to_numpy() * np.exp(X @ a) + 1e-12
        scale = (mu @ mu / size + mu @ X @ C @ (mu @ X)) / mu.sum()
        columns.append(rng.poisson(rng.gamma(mu.sum() / scale, scale, paths)))
    return np.column_stack(columns)


def seasonal_naive(panel: Panel, counted: np.ndarray, paths: int, rng: Generator) -> np.ndarray:
    """Return draws (path, segment): the same days of the last year, plus a normal error.

    The errors have the mean squares and products of that rule's past errors. With too few days for
    that, the season is the longest whole number of weeks that fits twice.
    """
    counts = panel.frame(panel.counts).where(panel.exposure > 0)
    counts, days = counts.fillna(counts.mean()).to_numpy(), len(counted)
    season = _YEAR if len(counts) >= _YEAR + 2 * _ERRORS else max(len(counts) // 14 * 7, 1)
    centre = (counts[-season:][np.arange(days) % season] * counted).sum(axis=0)
    changes = np.cumsum(counts[season:] - counts[:-season], axis=0)
    span = max(min(days, len(changes) - _ERRORS), 1)
    errors = (changes[span:] - changes[:-span]) * counted.sum(axis=0) / np.sqrt(days * span)
    draws = rng.multivariate_normal(centre, errors.T @ errors / len(errors), paths, method="eigh")
    return draws.round().clip(0)

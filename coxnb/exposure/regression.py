"""Poisson and negative binomial regression, with mean = offset x exp(matrix @ coefficients)."""

import numpy as np
from scipy import optimize, special

_STEPS = 100
_SETTLED = 1e-9  # the gain in log-likelihood at which a step is the last
_LOG_SIZES = (-5, 16)  # from wildly overdispersed to Poisson


def regress(
    matrix: np.ndarray, counts: np.ndarray, offset: np.ndarray, size: float = np.inf
) -> np.ndarray:
    """Return the maximum likelihood coefficients, by iteratively reweighted least squares.

    The variance is mean + mean^2 / size. Of equally good coefficients, the shortest are returned.
    """
    mean = (counts + offset * counts.sum() / offset.sum()) / 2
    linear = np.log(mean / offset)
    for step in range(_STEPS):
        root = np.sqrt(mean / (1 + mean / size))
        target = linear + counts / mean - 1
        coefficients = np.linalg.lstsq(matrix * root[:, None], target * root)[0]
        before, linear = linear, matrix @ coefficients
        mean = offset * np.exp(linear.clip(-200, 200))
        if step and np.sum((root * (linear - before)) ** 2) < _SETTLED:
            break
    return coefficients


def negative_binomial(
    matrix: np.ndarray, counts: np.ndarray, offset: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return the maximum likelihood coefficients and size, by fitting each in turn."""
    size = np.inf
    for _ in range(_STEPS):
        coefficients = regress(matrix, counts, offset, size)
        before, size = size, _best_size(counts, offset * np.exp(matrix @ coefficients))
        if abs(np.log(size / before + 1e-300)) < 0.01:
            break
    return coefficients, size


def _best_size(counts: np.ndarray, mean: np.ndarray) -> float:
    def loss(log_size: float) -> float:
        size = np.exp(log_size)
        ways = -special.betaln(size, counts + 1) - np.log(size + counts)
        return np.sum(size * np.log1p(mean / size) + counts * np.log1p(size / mean) - ways)

    return float(np.exp(optimize.minimize_scalar(loss, bounds=_LOG_SIZES).x))

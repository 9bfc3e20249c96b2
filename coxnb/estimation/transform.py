"""One margin's likelihood with no simulation, where shots are many and their heights exponential.

Given the level at midnight, the next day's integral I and closing level L have a closed-form joint
transform. With a Gamma level of shape s and rate r, and m = (1 - exp(-kappa)) / kappa::

    log E exp(a I) = -s log(1 - a m / r) + rho ((1 + log(1 - a m / eta) / kappa) / u - 1)

where u = 1 - a / (eta kappa). At a = W (z - 1) this is the count's generating function, which is
inverted on a circle. The same sum gives the mean and variance of L given the count, and the level
is carried on as the Gamma that has them. That is the only approximation, and it is close unless
shots are rare or a count is a spike.
"""

import cmath
import math

import numpy as np

from ..base.kernel import kernel
from ..base.panel import Panel
from ..model.shotnoise import ShotNoise

_WIDTH = 12  # points on the circle for each SD of the count, so that no other count is aliased
_NEGLIGIBLE = 1e-10  # beside the first point
_POLE = 0.8  # the furthest that the circle goes towards the transform's pole


def daily_terms(margin: ShotNoise, panel: Panel) -> np.ndarray:
    """Return the log probability of each day's count, given the earlier ones."""
    counts, exposure = (np.array(x[:, 0]) for x in (panel.counts, panel.exposure))
    return _filter(counts, exposure, margin.rho, margin.eta, margin.kappa)


@kernel(nogil=True, error_model="numpy")
def _filter(
    counts: np.ndarray, exposure: np.ndarray, rho: float, eta: float, kappa: float
) -> np.ndarray:
    decay, m = math.exp(-kappa), -math.expm1(-kappa) / kappa
    new_mean = rho * (1 - m) / (eta * kappa)  # of what the day's own shots add to I
    new_variance = 2 * rho * (1 - m * (3 - decay) / 2) / (eta * kappa) ** 2
    terms, shape, rate = np.zeros(len(counts)), rho / kappa, eta
    for day in range(len(counts)):
        # The circle passes through the saddle point of the negative binomial with these moments.
        n, w = counts[day], exposure[day]
        mean = m * shape / rate + new_mean
        size = mean**2 / (shape * (m / rate) ** 2 + new_variance)
        radius, points = 1.0, 1
        if w > 0:
            radius = (n + 0.5) / (n + 0.5 + size) * (1 + size / (w * mean))
            radius = min(radius, 1 + _POLE * min(rate, eta) / (m * w))
            points = 2 * int(_WIDTH * math.sqrt((n + 2) * (1 + (n + 2) / size)) / 2 + 4) + 1

        total = first = second = centre = log_top = 0.0
        for k in range((points + 1) // 2):  # the other half of the circle is the conjugate
            angle = 2 * math.pi * k / points
            a = w * (cmath.rect(radius, angle) - 1)
            old, new = 1 - a * m / rate, 1 - a * m / eta
            log_term = rho * ((1 + cmath.log(new) / kappa) / (1 - a / (eta * kappa)) - 1)
            log_term -= shape * cmath.log(old) + 1j * n * angle
            # The first two cumulants of L under this tilt
            kept, added = decay / (rate * old), rho * m / (eta * new)
            level = shape * kept + added
            spread = shape * kept * kept + added * (1 + decay / new) / eta
            if k == 0:
                centre, log_top = level.real, log_term.real
            term = cmath.exp(log_term - log_top) * (2.0 if k else 1.0)
            total += term.real
            first += (term * (level - centre)).real
            second += (term * (spread + (level - centre) * (level - centre))).real
            if abs(term) < _NEGLIGIBLE:
                break
        terms[day] = log_top + math.log(total / points) - n * math.log(radius)
        level_mean, level_variance = centre + first / total, second / total - (first / total) ** 2
        shape, rate = level_mean**2 / level_variance, level_mean / level_variance
    return terms

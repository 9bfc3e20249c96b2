"""Drawing shots from a (nested) Clayton Lévy copula.

A shot is a point u of a Poisson process whose mean measure is the copula. Its height in segment g
is z_g / eta_g, where z_g = log(rho_g / u_g), and it misses the segments where z_g <= 0. Given the
frailty r of the group that holds g, the segments are independent::

    log u_g = r - log(E_g) / delta,    E_g standard exponential

An inner group's frailty is its parent's plus log(S) / delta, where S is positive stable with index
(parent's delta) / delta. To draw a shot, pick the segment that leads it, draw that one's height,
then the frailties given that height, then the other heights. A shot that hits several segments
could be led by any of them, so it is kept only if its leader is the first segment that it hits.
"""

import math

import numpy as np
from numba import njit


@njit(cache=True, nogil=True, error_model="numpy")
def draw_shots(
    rng: np.random.Generator,
    out: np.ndarray,
    log_rho: np.ndarray,
    delta: np.ndarray,
    parent: np.ndarray,
    home: np.ndarray,
    latent: bool,
) -> None:
    """Fill each row of `out` (shot, segments + groups) with one shot's z and then its frailties.

    Without `latent`, a z that would be negative is left at 0, which saves its logarithm.
    """
    segments, groups = len(log_rho), len(delta)
    cumulative = np.cumsum(np.exp(log_rho))
    on_path = np.zeros(groups, dtype=np.bool_)
    row = 0
    while row < len(out):
        leader = 0
        if segments > 1:
            pick = rng.random() * cumulative[-1]
            for g in range(segments - 1):
                leader += pick > cumulative[g]
        z = rng.standard_exponential()

        # Frailties: up from the leader to the root, then down into the other groups.
        if groups > 0:
            k = home[leader]
            v = rng.standard_gamma(1 + 1 / delta[k])
            out[row, segments + k] = log_rho[leader] - z + math.log(v) / delta[k]
        if groups > 1:
            on_path[:] = False
            while k > 0:
                on_path[k] = True
                lift = _log_stable(rng, delta[parent[k]] / delta[k], 1 / delta[k]) / delta[k]
                out[row, segments + parent[k]] = out[row, segments + k] - lift
                k = parent[k]
            for k in range(1, groups):
                if not on_path[k]:
                    lift = _log_stable(rng, delta[parent[k]] / delta[k], 0.0) / delta[k]
                    out[row, segments + k] = out[row, segments + parent[k]] + lift

        keep = True
        for other in range(segments - 1):
            g = other + (other >= leader)
            height = -np.inf
            if groups > 0:
                k = home[g]
                noise = math.log(rng.standard_exponential()) / delta[k]
                height = log_rho[g] - out[row, segments + k] + noise
            out[row, g] = height
            keep &= (g > leader) | (height <= 0)
        out[row, leader] = z
        row += keep


@njit(cache=True, nogil=True, error_model="numpy")
def _log_stable(rng: np.random.Generator, alpha: float, tilt: float) -> float:
    """Draw log S, where E exp(-t S) = exp(-t^alpha), with its density weighted by S^-tilt.

    Kanter's form is S = (A(angle) / E)^((1 - alpha) / alpha), with A increasing on (0, pi). The
    weight turns E into a Gamma, and favours small angles, which are drawn by rejection.
    """
    if alpha >= 1:
        return 0.0
    beta = 1 - alpha
    least = alpha * math.log(alpha) + beta * math.log(beta)
    while True:
        angle = math.pi * (1 - rng.random())
        log_a = (  # beta log A(angle)
            alpha * math.log(math.sin(alpha * angle))
            + beta * math.log(math.sin(beta * angle))
            - math.log(math.sin(angle))
        )
        if tilt * (log_a - least) / alpha <= rng.standard_exponential():
            return (log_a - beta * math.log(rng.standard_gamma(1 + tilt * beta / alpha))) / alpha

"""The score for log delta of a pair of segments, from one trajectory, with control variates.

Shots with heights above z_1 and z_2 come at the rate C(u_1, u_2), where u_g = rho_g exp(-z_g).
Let F be its slope in log delta, and R_g(z_g) the likelihood ratio of adding a shot in segment g.
Delta leaves the margins alone, so as in Hoeffding's lemma a day's score is the posterior mean of

    the integral of F R_1' R_2' over z_1, z_2 > 0

Split each R' into q R' + (1 - q) R' for any q(z), and integrate the second term by parts. An
integral of f R_1 R_2 is the mean of a sum over the shots of f / nu, their density. So the score is

    the sum over shots of (a_1 a_2 F + b_1 a_2 F_1 + a_1 b_2 F_2 + b_1 b_2 F_12) / nu

Subscripts on F are slopes in z. Where the shot hits, a = q dl/dz + q' and b = q - 1, with l the
log-likelihood. Where it misses, z = 0, a = q - 1 and b = 0. A shot a day with nu = 1 misses both.

With q = 0 this is the complete-data score, which suits shots that the counts pin down. With q = 1
it suits shots that they hardly see. So q = 1 / (1 + c J), where J is roughly the counts'
information on z. One c gives the score, and the gaps to the others are its controls.
"""

from math import expm1, log1p

import numpy as np

from ..core.base.kernel import kernel, part
from ..core.chain import Chain
from ..core.simd import exp
from .scores import gradient

_C = (2.0, 0.5, 10.0)
_WIDEST = 200.0  # gap between log w_1 and log w_2, so that neither underflows

Numbers = tuple[float, ...]


def delta_scores(chain: Chain) -> np.ndarray:
    """Return the score and then its controls, as (column, day).

    A shot brings s = W z^tail / (eta kappa) claims, at the mean W. On a day with N claims,
    J = (ds/dz)^2 tanh(kappa / 2) / (1 + N), with z at least 1, so that q' is bounded.

    Under a cut, J counts from its value there. So q = 1 for a shot that misses or is small, and
    only common shots add anything. The small ones are left out: their share is of second order.
    """
    arrays, days, cut, counts = chain.model.arrays, chain.days, chain.tall.cut, chain.counts
    (rho, eta, kappa), tail, least = arrays.parameters, arrays.tail, np.maximum(cut, 1)
    unit = (chain.exposure.mean(axis=1) * tail / (eta * kappa)) ** 2 * np.tanh(kappa / 2)
    daily = np.array([[*gradient(chain, g), unit[g] / (1 + counts[g, :days])] for g in range(2)])
    margins = np.c_[np.log(rho), eta, kappa, tail, least, least ** (2 * tail - 2) * cut.any()]
    scores, model = np.zeros((len(_C), days)), (arrays.tree.delta[0], *map(tuple, margins))
    for shots in (chain.shots[: chain.n], np.outer(np.arange(days), [1.0, 0, 0])):
        _add(scores, shots, daily, model)
    return np.vstack([scores[0], scores[1:] - scores[0]])


@kernel(nogil=True)
def _add(scores: np.ndarray, shots: np.ndarray, daily: np.ndarray, model: tuple) -> None:
    """Add these shots' terms to the scores (c, day)."""
    delta, one, two = model
    for k in range(len(shots)):
        time, z_1, z_2 = shots[k, 0], max(shots[k, 1], 0.0), max(shots[k, 2], 0.0)
        if z_1 * z_2 == 0 and one[-1]:  # there is a cut
            continue
        f, f_1, f_2, f_12 = _slopes(z_1, z_2, one[0], two[0], delta)
        first, second = _seen(z_1, time, one, daily, 0), _seen(z_2, time, two, daily, 1)
        for i in range(len(_C)):
            (a_1, b_1), (a_2, b_2) = _factors(_C[i], z_1, *first), _factors(_C[i], z_2, *second)
            scores[i, int(time)] += (a_1 * f + b_1 * f_1) * a_2 + (a_1 * f_2 + b_1 * f_12) * b_2


@part(forceinline=True)
def _seen(z: float, time: float, margin: Numbers, daily: np.ndarray, g: int) -> Numbers:
    """Return dl/dz, J and dJ/dz of a shot in segment g."""
    (_, eta, kappa, tail, least, at_cut), day = margin, int(time)
    own, later, unit = daily[g, 0, day], daily[g, 1, day], daily[g, 2, day]
    power, square = (z ** (tail - 1), max(z, least) ** (2 * tail - 2)) if tail != 1 else (1.0, 1.0)
    left = exp(kappa * (time - day - 1))
    slope = tail * power / eta * (own * (1 - left) / kappa + later * left)
    rise = unit * square * (2 * tail - 2) / z if z > least and square > at_cut else 0.0
    return slope, unit * max(square - at_cut, 0.0), rise


@part(forceinline=True)
def _factors(c: float, z: float, slope: float, j: float, rise: float) -> Numbers:
    """Return a and b, from what `_seen` gives."""
    q = 1 / (1 + c * j)
    return (q * slope - q * q * c * rise, q - 1) if z else (q - 1, 0.0)


@part(forceinline=True)
def _slopes(z_1: float, z_2: float, log_rho_1: float, log_rho_2: float, delta: float) -> Numbers:
    """Return a shot's F, F_1, F_2 and F_12, over its nu.

    Let w_g = u_g^-delta over the sum of both, and E = -sum of w log w. In units of C:

        F = E / delta,   F_g = -w_g (F + E + log w_g),   u_g = w_g^(-1 / delta)
        nu = (1 + delta) w_1 w_2 for a common shot, and u_g - w_g for one of segment g alone
        F_12 = (1 + delta) w_1 w_2 (delta / (1 + delta) + F + 2 E + log w_1 + log w_2)
    """
    gap = min(max(delta * (z_1 - log_rho_1 - z_2 + log_rho_2), -_WIDEST), _WIDEST)
    odds = exp(gap)
    w_1, w_2, log_larger = odds / (1 + odds), 1 / (1 + odds), -log1p(min(odds, 1 / odds))
    log_1, log_2 = log_larger + min(gap, 0.0), log_larger - max(gap, 0.0)
    entropy, nu = -w_1 * log_1 - w_2 * log_2, (1 + delta) * w_1 * w_2
    f = entropy / delta
    f_12 = nu * (delta / (1 + delta) + f + 2 * entropy + log_1 + log_2)
    if z_1 + z_2 == 0:
        nu = exp(-log_rho_1 - log_1 / delta)
    elif z_1 * z_2 == 0:
        nu = (w_1 if z_1 else w_2) * expm1(-(1 + 1 / delta) * (log_1 if z_1 else log_2))
    return f / nu, -w_1 * (f + entropy + log_1) / nu, -w_2 * (f + entropy + log_2) / nu, f_12 / nu

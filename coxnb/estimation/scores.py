"""A margin's complete-data scores from one trajectory, day by day, with control variates.

The posterior mean of a complete-data score is the score of the exact likelihood (Fisher's
identity). With nu the density of shots a day over their heights, and I_t the daily integrals, the
complete-data log-likelihood of T days is

    sum over shots of log nu(x) - T (the integral of nu) + log p(lambda(0)) + l,
    l = sum over days of N_t log(I_t) - W_t I_t

With tens of thousands of shots the noise in its score swamps the mean, which is why plain MCEM
crawls. But by Stein's identity, moving each shot's z by any smooth g(z) gives a quantity

    sum over shots of (g' - g + g dl/dz) + T rho g(0)

whose posterior mean is 0, and subtracting the right multiples of some removes most of the noise.

Scores come as (column, day), before their control variates. `delta_score` has those of a pair.
"""

import numpy as np
from scipy import special

from ..core.chain import Chain
from ..core.shotnoise import carry, worth
from .optimise import jacobian

_FADING = (2, 30)  # claims of a shot, at which a control's g has fallen by half


def margin_scores(chain: Chain, width: int = 3) -> np.ndarray:
    """Return the scores for the `width` log parameters of one segment, and their controls.

    A height is z^tail / eta, with eta = rho Gamma(1 + tail) / (mean kappa). The chain has the shots
    with z above a cut c, which is usually 0. They come at the rate U = rho exp(-c), and the others
    add their mean, b = mean x P(1 + tail, c). If a parameter changes each height as a move of z by
    g(z) would, its score at fixed heights is F(g) + (dl/dI) db, with db taken at a fixed U, and

        F(g) = sum over shots of (g - g') - g(c) U (1 + (dl/dI) c^tail / (eta kappa))

    The last factor is the likelihood ratio of a shot that enters at c, to first order. The controls
    are the sum of g dl/dz, less F(g). The counts pin a tall shot down, so their g fade out as the
    shot's expected claims grow.
    """
    (margin,), (c,), b = chain.model.margins.values(), chain.tall.cut, chain.tall.rest.sum()
    kappa, tail, z = margin.kappa, margin.tail, np.maximum(chain.z[0], 1e-300)
    day, (own, later) = chain.times.astype(np.intp), gradient(chain, 0)
    log_z, log_c, rest = np.log(z), np.log(c or 1), day + 1 - chain.times
    heights, left = np.exp(tail * log_z) / margin.eta, np.exp(-kappa * rest)
    least, rate = c**tail / margin.eta, chain.tall.model.total_rate
    entering = rate * (1 + own * least / kappa)

    def daily(values: np.ndarray | None) -> np.ndarray:
        return np.bincount(day, values, chain.days)

    # A day's integral is (opening level + heights - closing level) / kappa.
    opening = carry(daily(heights * left), kappa, chain.start[0])[:-1]
    closing_slope = -kappa * (np.exp(-kappa) * opening + daily(heights * left * rest))
    by_kappa = (later - own / kappa) * closing_slope - own * chain.integrals[0]
    by_scale = (daily(z - 1) - c * entering) / tail  # g = z / tail
    by_tail = daily((z - 1) * log_z - 1) - c * log_c * entering  # g = z log z
    by_tail -= by_scale * tail * special.digamma(1 + tail)  # eta moves, to keep the mean
    below = jacobian(lambda t: special.gammainc(1 + tail * t[0], c), np.ones(1))
    by_tail += own * margin.mean * below
    by_mean, by_rho = by_scale + own * b, daily(None) - rate - by_scale
    if width == 3:  # lambda(0) is Gamma(rho / kappa, eta). With a tail it has faded by day 0.
        shape, level = margin.shape, margin.eta * chain.start[0]
        # A level that has underflowed gets the mean log of those that do.
        log_level = np.log(level) if level > 1e-300 else np.log(1e-300) - 1 / shape
        by_shape = shape * (log_level - special.digamma(shape))
        by_mean[0] += level - shape
        by_rho[0] += by_shape + shape - level
        by_kappa[0] -= by_shape
    scores = [by_mean, by_rho, by_kappa + by_mean, by_tail][:width]

    by_log_z = tail * heights * (own[day] * (1 - left) / kappa + later[day] * left)
    for half in np.divide(_FADING, chain.exposure[0].max() / kappa):
        fade, at_cut = 1 / (1 + heights / half), entering / (1 + least / half)
        common = fade * (by_log_z - z - tail * (1 - fade))
        scores += [
            daily(common / z) + at_cut,  # g = fade
            daily(common + fade) + at_cut * c,  # g = fade x z
            daily(common * log_z + fade * (1 + log_z)) + at_cut * c * log_c,  # g = fade x z log z
        ]
    return np.array(scores)


def gradient(chain: Chain, g: int) -> tuple[np.ndarray, np.ndarray]:
    """Return dl/dI_t = N_t / I_t - W_t, and dl/d(each day's closing level)."""
    kappa, days = chain.model.arrays.parameters[2, g], slice(chain.days)
    own = chain.counts[g, days] / np.maximum(chain.integrals[g], 1e-100) - chain.exposure[g, days]
    return own, worth(own, kappa)[1:]

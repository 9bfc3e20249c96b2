"""The keys to the exercises of lesson 05b."""

import numpy as np
from tutor import compare, mistake


@mistake("K = v / (v + noise)", "K = v / noise")
def exercise_1(update):
    precision = 1 / 4 + 1 / 12  # by Bayes' rule for normal variables
    slips = {
        "What you see has the variance of y as well as that of the noise.": [12, 4 - 16 / 9],
        "The guess is right, but seeing something must lower the variance.": [11.5, 4],
    }
    return compare(
        update(10.0, 4.0, 16.0, 12.0), [(10 / 4 + 16 / 12) / precision, 1 / precision], slips
    )


@mistake("np.exp(-2 * kappa) * v", "np.exp(-kappa) * v")
def exercise_2(blind):
    fade = np.exp(-0.5)
    y, v = 3 * fade, 40 + fade**2 * (10 - 40)
    slips = {
        "A variance fades by the square of the factor.": [y, v + 10 * (fade - fade**2)],
        "New shots arrive whether or not we watch.": [y, 10 * fade**2],
    }
    return compare(blind(3.0, 10.0, 40.0, 0.5), [y, v], slips)


@mistake("signs @ covariance @ signs", "covariance.trace()")
def exercise_3(mean_error, covariance):
    c = covariance
    right = np.sqrt(c.trace() + 2 * (c[1, 2] - c[0, 1] - c[0, 2]))
    slips = {
        "That takes the three estimates to be independent.": np.sqrt(c.trace()),
        "Mind the signs: mu is rho / (eta kappa).": np.sqrt(c.sum()),
    }
    return compare(mean_error, right, slips, within=2e-4)

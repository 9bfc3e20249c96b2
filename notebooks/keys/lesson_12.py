"""The keys to the exercises of lesson 12."""

import numpy as np
from scipy import optimize, stats
from tutor import compare, mistake


@mistake(".mean() / 2", ".mean()")
def exercise_1(crps):
    paths, outcome, x = np.array([3.0, 10, 4, 8, 20]), 9.0, np.arange(25)
    right = np.sum(((paths[:, None] <= x).mean(axis=0) - (outcome <= x)) ** 2)
    distance = abs(paths - outcome).mean()
    slips = {
        "That is the first term alone.": distance,
        "The second term needs its half.": 2 * right - distance,
        "That is the error of the mean. Take the mean of the errors.": abs(paths.mean() - outcome),
    }
    return compare(crps(paths, outcome), right, slips)


@mistake("binom.cdf", "binom.pmf")
def exercise_2(chance):
    each = stats.binom.pmf(np.arange(19), 18, 0.9)
    slips = {
        "That is the chance of exactly 14.": each[14],
        "That leaves out 14 itself.": each[:14].sum(),
        "That is the chance of more than 14.": each[15:].sum(),
    }
    return compare(chance, each[:15].sum(), slips, within=0.003)


@mistake("3 * 365", "365")
def exercise_3(crossing):
    right = optimize.brentq(lambda H: 5 / (20 * H) - 0.04**2 * H / 1095, 1, 1e4)
    slips = {
        "That uses the drift on the last day. Its average has a third of that variance.": (
            right / np.sqrt(3)
        ),
        "That is the horizon squared.": right**2,
        "omega is for a year, and H is in days.": right / np.sqrt(365),
    }
    return compare(crossing(20, 5, 0.04), right, slips, within=1)

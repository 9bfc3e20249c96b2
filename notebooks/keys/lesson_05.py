"""The keys to the exercises of lesson 05."""

import numpy as np
from scipy import optimize, stats
from tutor import compare, mistake


@mistake(
    "np.mean(n + shape) / np.mean(total_height + level)",
    "np.mean((n + shape) / (total_height + level))",
)
def exercise_1(new_eta):
    n, height, level = np.array([3, 9, 4]), np.array([80.0, 50, 20]), np.array([5.0, 12, 1])

    def minus_q(eta):
        return -np.mean(
            n * np.log(eta) - eta * height + stats.gamma.logpdf(level, 2, scale=1 / eta)
        )

    right = optimize.minimize_scalar(minus_q, bounds=(0.01, 1)).x
    slips = {
        "EM averages first, and maximises afterwards.": np.mean((n + 2) / (height + level)),
        "The initial level is missing.": n.mean() / height.mean(),
    }
    return compare(new_eta(n, height, level, 2.0), right, slips, within=1e-4)


@mistake("np.log(0.01) / np.log(1 - share)", "0.99 / share")
def exercise_2(rounds, share):
    right = np.argmax((1 - share) ** np.arange(100_000) < 0.01)
    slips = {"A round closes a share of what is left, and not of the first gap.": 0.99 / share}
    return compare(rounds, right, slips, within=0.03 * right)


@mistake("np.mean(draws) - np.var(draws)", "np.mean(draws)")
def exercise_3(standard_error):
    draws = np.tile([17, 23], 5000)  # mean 20, variance 9
    slips = {
        "That would be right if the shots were seen. Take off what is missing.": 20**-0.5,
        "That is the variance.": 1 / 11,
    }
    return compare(standard_error(draws), 11**-0.5, slips, within=0.001)


@mistake(
    "theirs.cov.iloc[0, 0] / ours.cov.iloc[0, 0]", "ours.cov.iloc[0, 0] / theirs.cov.iloc[0, 0]"
)
def exercise_4(variance_ratio, slow, best):
    right = (slow[100].model.moments().cov / best.model.moments().cov).iloc[0, 0]
    return compare(variance_ratio, right, {"The ratio is upside down.": 1 / right}, within=0.01)

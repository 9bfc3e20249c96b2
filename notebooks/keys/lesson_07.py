"""The keys to the exercises of lesson 07."""

import numpy as np
from scipy import stats
from tutor import compare, mistake


@mistake("values[values > np.quantile(values, level)].mean()", "np.quantile(values, level)")
def exercise_1(tvar):
    values = stats.expon.ppf((np.arange(100_000) + 0.5) / 100_000)  # the excess has mean 1
    var = np.log(10)
    slips = {"That is the VaR itself.": var, "That is only the excess over the VaR.": 1}
    return compare(tvar(values, 0.9), var + 1, slips, within=0.001)


@mistake("(mu / kappa).sum()", "mu.sum()")
def exercise_2(extra, model):
    parts = [(m.mean, stats.expon.mean(scale=1 / m.kappa)) for m in model.margins.values()]
    level, life = np.transpose(parts)
    slips = {"That is the excess rate today. It lasts 1 / kappa days on average.": level.sum()}
    return compare(extra, level @ life, slips, within=2)


@mistake("np.sqrt(1 + (G - 1) * r)", "(1 + (G - 1) * r)")
def exercise_3(shortfall):
    cov = 0.3 + 0.7 * np.eye(6)
    slips = {"That is for variances. A risk margin goes with the SD.": 1 - cov.trace() / cov.sum()}
    return compare(shortfall(6, 0.3), 1 - np.sqrt(cov.trace() / cov.sum()), slips)

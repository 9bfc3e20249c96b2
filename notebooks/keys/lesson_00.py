"""The keys to the exercises of lesson 00."""

import numpy as np
import pandas as pd
from scipy import stats
from tutor import compare, mistake


@mistake("series.var()", "series.std()")
def exercise_1(dispersion):
    values = np.tile([2.0, 8.0], 5000)
    slips = {"That is the standard deviation over the mean. Use the variance.": 3 / 5}
    return compare(dispersion(pd.Series(values)), 9 / 5, slips, within=0.001)


@mistake("24 * np.log(2)", "np.log(2)")
def exercise_2(hours, fit):
    days = stats.expon.median(scale=1 / fit.model.margins["VIC"].kappa)
    slips = {
        "That is in days.": days,
        "That is the mean life, and not the half-life.": 24 * days / np.log(2),
    }
    return compare(hours, 24 * days, slips, within=0.2)


@mistake("> 72_000", "<= 72_000")
def exercise_3(chance, paths):
    right = 1 - stats.percentileofscore(paths["total"], 72_000, "weak") / 100
    return compare(chance, right, {"That is the chance of no more.": 1 - right}, within=0.005)

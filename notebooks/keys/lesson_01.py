"""The keys to the exercises of lesson 01."""

import numpy as np
from tutor import compare, mistake

import coxnb


@mistake("1 + A", "A")
def exercise_1(ratio):
    slips = {
        "That is only the extra variance. Add the Poisson part.": 0.085,
        "A day's area varies less than one instant does: you need the factor A.": 1.1,
        "To keep the mean at 4, eta must change too.": 9.522,
    }
    return compare(ratio, 1.085, slips, within=0.005)


@mistake("heights / kappa", "heights")
def exercise_2(exact_areas):
    times, heights = np.array([0.3, 2.6]), np.array([5.0, 8.0])
    model = coxnb.Model({"A": coxnb.ShotNoise(1, 1, 0.7)})
    right = coxnb.Trajectory([0], times, heights[:, None]).integrated(model, 5)[:, 0]
    slips = {
        "Integrating exp(-kappa s) brings a factor 1 / kappa.": 0.7 * right,
        "Those are the areas so far. Take their differences.": right.cumsum(),
    }
    return compare(exact_areas(times, heights, 0.7, 5), right, slips)


@mistake("2 / (eta", "1 / (eta")
def exercise_3(long_run_ratio):
    long = coxnb.Model({"A": coxnb.ShotNoise(1, 0.3, 0.8)}).moments(days=1e6)
    right = long.cov.iloc[0, 0] / long.mean.item()
    slips = {
        "Campbell's variance takes the mean square of a height, 2 / eta^2.": (1 + right) / 2,
        "Add 1 for the Poisson layer.": right - 1,
    }
    return compare(long_run_ratio(0.3, 0.8), right, slips, within=0.001)


@mistake("0.37 * 384.33", "0.37")
def exercise_4(estimates, match):
    slips = {"0.37 is a correlation. Multiply it by the variance.": match(80.74, 384.33, 0.37)}
    return compare(estimates, [18.7, 0.18, 1.28], slips, within=np.array([0.15, 0.005, 0.01]))

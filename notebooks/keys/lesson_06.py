"""The keys to the exercises of lesson 06."""

import numpy as np
from scipy import optimize
from tutor import compare, mistake

import coxnb


@mistake("seen = n_common / T", "seen = n_common / T * rho1")
def exercise_1(delta_from_kinds):
    def needs(rate):
        return optimize.brentq(lambda d: (0.2**-d + 0.3**-d) ** (-1 / d) - rate, 0.05, 50)

    slips = {"The copula is the rate of common shots itself: no factor rho.": needs(0.024)}
    return compare(delta_from_kinds(120, 1000, 0.2, 0.3), 1, slips, within=0.01)


@mistake("np.exp(", "(")
def exercise_2(evidence, rare):
    models = [coxnb.Model(rare.margins, coxnb.Clayton(delta)) for delta in (0.5, 2)]
    low, high = (m.total_rate * np.exp(m.shot_log_density([[80, 0]])) for m in models)
    slips = {"That is the log of the ratio.": np.log(low / high)}
    return compare(evidence, low / high, slips, within=0.01 * low / high)


@mistake(
    'model.common_share()["VIC"]',
    'model.shot_rates().loc["VIC", "common"] / model.margins["VIC"].rho',
)
def exercise_3(share_range, fit):
    ends = fit.summary().iloc[-1][["lower", "upper"]]
    models = [coxnb.Model(fit.model.margins, coxnb.Clayton(delta)) for delta in ends]
    of_shots = [m.shot_rates().loc["VIC", "common"] / m.margins["VIC"].rho for m in models]
    slips = {"That is the share of the shots. Common ones are taller than most.": of_shots}
    return compare(share_range, [m.common_share()["VIC"] for m in models], slips, within=0.005)

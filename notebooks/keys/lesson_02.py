"""The keys to the exercises of lesson 02."""

import numpy as np
from scipy import optimize
from tutor import compare, mistake

import coxnb


@mistake("-np.log(2) / np.log(0.9)", "-np.log(0.9) / np.log(2)")
def exercise_1(needed):
    right = optimize.brentq(lambda delta: coxnb.Clayton(delta)(1, 1) - 0.9, 1, 20)
    return compare(needed, right, {"That is 1 / delta.": 1 / right}, within=0.05)


@mistake("(-1 - 1 / delta)", "(-1 / delta)")
def exercise_2(chance_common, north, south):
    copula, u = coxnb.Clayton(0.7), north.rho * np.exp(-north.eta * 8)
    right = (copula(u + 1e-8, south.rho) - copula(u, south.rho)) / 1e-8
    slips = {
        "That is for all shots above x. For one at x, differentiate C.": copula(u, south.rho) / u
    }
    return compare(chance_common(8.0, 0.7), right, slips, within=1e-4)


@mistake("south.kappa", "north.kappa")
def exercise_3(lagged, model):
    cov = model.moments(lag=1).cov
    slips = {"It fades at the rate of the later segment, the South.": cov.loc["South", "North"]}
    return compare(lagged, cov.loc["North", "South"], slips, within=0.05)

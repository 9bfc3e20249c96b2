"""The keys to the exercises of lesson 06b."""

import numpy as np
from scipy import stats
from tutor import compare, mistake


@mistake("cdf(N - 1, mean)", "cdf(N, mean)")
def exercise_1(poisson_pit):
    N, mean, uniform = np.array([0, 2, 7]), np.array([0.5, 3, 4]), np.array([0.2, 0.6, 0.9])
    top, step = stats.poisson.cdf(N, mean), stats.poisson.pmf(N, mean)
    slips = {
        "Start from the chance of a strictly smaller count.": top + uniform * step,
        "That is the top of the step. Pick a point within it.": top,
    }
    return compare(poisson_pit(N, mean, uniform), top - (1 - uniform) * step, slips)


@mistake("w.mean()", "stats.poisson.pmf(count, areas.mean())")
def exercise_2(one_day):
    areas, levels = np.array([2.0, 5, 11]), np.array([1.0, 6, 8])
    w = np.exp(-areas) * areas**7 / 5040
    chance, level = w.sum() / 3, w @ levels / w.sum()
    slips = {
        "Average the chances, and not the areas.": [stats.poisson.pmf(7, 6), level],
        "The count changes our view of the level: weigh the particles.": [chance, 5],
    }
    return compare(one_day(areas, levels, 7), [chance, level], slips)


@mistake("1 - 0.99**rows", "0.01 * rows")
def exercise_3(alarm):
    slips = {
        "That is the expected number of rejections.": 0.65,
        "You have counted each pair twice.": stats.binom.sf(0, 110, 0.01),
        "The pairs have tests too.": stats.binom.sf(0, 20, 0.01),
    }
    return compare(alarm, stats.binom.sf(0, 65, 0.01), slips, within=0.005)

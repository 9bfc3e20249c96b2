"""The keys to the exercises of lesson 09."""

import numpy as np
from scipy import stats
from tutor import compare, mistake


@mistake("means[:-1]", "means[1:]")
def exercise_1(log_score):
    counts, means = np.array([8, 0, 3]), np.array([4, 6, 2.5, 3.125])
    each = stats.poisson.logpmf(counts, means[:-1])
    slips = {
        "Each mean has seen its own day's count.": stats.poisson.logpmf(counts, means[1:]).sum(),
        "That is the mean over the days. Give the sum.": each.mean(),
        "The first day counts too.": each[1:].sum(),
    }
    return compare(log_score(counts, 4.0, 0.5, 0.25), each.sum(), slips)


@mistake("4 / 3 * ", "")
def exercise_2(spikiness_at):
    first, second, third = (stats.weibull_min(1 / 2.5).moment(k) for k in (1, 2, 3))
    heights = third * first / second**2
    slips = {"That is the heights' own ratio. Their fading adds a factor.": heights}
    return compare(spikiness_at(2.5), 4 / 3 * heights, slips)


@mistake("gain.nlargest(5).sum()", "gain.nsmallest(5).sum()")
def exercise_3(share, heavy_check, plain_check):
    cells = (heavy_check.log_score - plain_check.log_score).to_numpy()
    dates = np.sort(cells.sum(axis=1)) / cells.sum()
    slips = {
        "Those are the five worst dates.": dates[:5].sum(),
        "Add up the airports first.": np.sort(cells, axis=None)[-5:].sum() / cells.sum(),
    }
    return compare(share, dates[-5:].sum(), slips, within=0.005)

"""The keys to the exercises of lesson 04."""

import numpy as np
from scipy import stats
from tutor import compare, mistake


@mistake("2.5 if n == 1 else 1", "1")
def exercise_1(death_chance, rho, T):
    n, change = np.array([1, 3, 9, 9]), np.array([-1, -1, -1, 2])
    balance = stats.poisson.pmf(n - 1, rho * T) / stats.poisson.pmf(n, rho * T)
    alpha, edge = np.exp(change) * balance, np.array([0.5 / 0.2, 1, 1, 1])
    slips = {
        "Right, except for the death of the only shot.": np.minimum(alpha, 1),
        "A chance cannot exceed 1.": alpha * edge,
        "The edge's factor is upside down.": np.minimum(alpha / edge, 1),
    }
    given = [death_chance(*case) for case in zip(n, change, strict=True)]
    return compare(given, np.minimum(alpha * edge, 1), slips)


@mistake("* new / old", "* 1")
def exercise_2(factor, eta):
    prior = stats.expon.pdf(30, scale=1 / eta) / stats.expon.pdf(12, scale=1 / eta)
    proposal = stats.lognorm.pdf(12, 1, scale=30) / stats.lognorm.pdf(30, 1, scale=12)
    slips = {
        "That is the prior ratio alone. This proposal is not symmetric in the height.": prior,
        "That is the proposal ratio alone.": proposal,
        "The proposal ratio has the way back on top.": prior / proposal,
    }
    return compare(factor(12.0, 30.0), prior * proposal, slips)


@mistake("2 * 0.95", "0.95")
def exercise_3(worth):
    total = (0.95 ** np.arange(1, 1000)).sum()
    slips = {
        "Each draw has neighbours on both sides, so the sum counts twice.": 1e4 / (1 + total),
        "The sum starts at lag 1.": 1e4 / (3 + 2 * total),
    }
    return compare(worth, 1e4 / (1 + 2 * total), slips, within=1)


@mistake("M[seen].sum()", "M.sum()")
def exercise_4(with_gap, claims, expected, truth, without_last):
    states = [truth, without_last, (3.0, truth[1], truth[2] / 2)]
    means, lost = np.array([expected(*state) for state in states]), slice(14, 19)
    terms = stats.poisson.logpmf(claims, means)
    right = terms.sum(axis=1) - terms[:, lost].sum(axis=1)
    slips = {  # in differences, since a constant does not matter
        "That treats the lost days as days with no claims.": np.diff(
            right - means[:, lost].sum(axis=1)
        ),
        "The lost days are still in.": np.diff(terms.sum(axis=1)),
    }
    return compare(np.diff([with_gap(state) for state in states]), np.diff(right), slips)

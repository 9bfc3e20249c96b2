"""The keys to the exercises of lesson 03."""

import numpy as np
from tutor import compare, mistake

import coxnb


@mistake('side="left"', 'side="right"')
def exercise_1(policies_in_force):
    first, last, d = np.array([2, -3, 0, 5, 4]), np.array([4, 1, 12, 5, 6]), np.arange(8)[:, None]
    covers = (first <= d) & (d <= last)
    slips = {
        "A policy still covers its expiry date.": (covers & (d < last)).sum(axis=1),
        "You have lost the policy that began before day 0.": (covers & (first >= 0)).sum(axis=1),
    }
    return compare(policies_in_force(first, last, 8), covers.sum(axis=1), slips)


@mistake("np.exp(", "(")
def exercise_2(factor, glm):
    logs = glm.coefficients.filter(like="holiday", axis=0)
    slips = {"Those are on the log scale.": logs}
    return compare(factor, np.exp(logs), slips, within=0.01)


@mistake("days=1826", "days=1")
def exercise_3(times_too_small):
    slips = {
        "That allows for one day's overdispersion, but not for the covariances between days.": 2.18,
        "That is the ratio of variances. Take its square root.": 9.61,
    }
    return compare(times_too_small, 3.10, slips, within=0.05)


@mistake("no_weekday.adjusted_counts()", "glm.adjusted_counts()")
def exercise_4(misled, counts, formulas, calendars, clean):
    terms = formulas["+ grouped months"].removeprefix("weekday + ")
    table = coxnb.fit_exposure(counts, terms, holidays=calendars).adjusted_counts()
    slips = {"That W still has the weekday in it.": clean.copula.delta}
    return compare(misled, coxnb.match_moments(table).copula.delta, slips, within=0.01)

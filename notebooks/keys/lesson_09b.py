"""The keys to the exercises of lesson 09b."""

import numpy as np
import pandas as pd
from tutor import compare, mistake


@mistake(
    "actual.groupby(month).sum() / fitted.groupby(month).sum()",
    "(actual / fitted).groupby(month).mean()",
)
def exercise_1(by_month):
    dates = pd.date_range("2021-01-01", "2022-12-31")
    fitted = pd.Series(np.where(dates.year == 2021, 1.0, 3.0), dates)
    actual, months = pd.Series(dates.month, dates, float), np.arange(1, 13)
    slips = {
        "That is a mean of ratios, in which quiet days count too much.": months * 2 / 3,
        "That is fitted over actual.": 2 / months,
    }
    return compare(by_month(actual, fitted), months / 2, slips)


@mistake('"zero"', '"unobserved"')
def exercise_2(mean):
    return compare(mean, 2, {"That leaves out the days with no claims.": 4})


@mistake(".iloc[-1]", ".mean()")
def exercise_3(planned, glms, counts):
    glm, policies = glms["Default"], counts["exposure"]
    plan = pd.DataFrame({"date": pd.date_range("2010-01-01", periods=31), "segment": "all"})
    right = (glm.predict(plan.assign(exposure=250_000.0)) * glm.scale)["all"].sum()
    slips = {
        "That is at the present number of policies.": right * policies.iloc[-1] / 250_000,
        "Scale from the last exposure, not the mean.": right * policies.iloc[-1] / policies.mean(),
    }
    return compare(planned, right, slips, within=5)

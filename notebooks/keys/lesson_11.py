"""The keys to the exercises of lesson 11."""

import numpy as np
from tutor import compare, mistake


@mistake("F[::-1] - so_far).sum()", "F - so_far).sum()")
def exercise_1(missing, triangle, F):
    so_far = triangle.sum(axis=1)
    slips = {
        "That is all the claims. Take off those that are reported.": (so_far / F[::-1]).sum(),
        "The shares are in the wrong order: the oldest day is complete.": so_far @ (1 / F - 1),
        "The missing share applies to all claims, not to those reported.": so_far @ (1 - F[::-1]),
    }
    return compare(missing, so_far @ (1 / F[::-1] - 1), slips)


@mistake("K = p * W * s / (p * W * s + mu)", "K = p * s / (p * s + mu)")
def exercise_2(still_to_come):
    count, p, W, mu, s = 19, 0.2, 1.5, 40, 300

    def area(weight):
        return mu + weight * s / (weight * s + mu) * (count / (p * W) - mu)

    slips = {
        "K needs W too: more business makes the data more credible.": (1 - p) * W * area(p),
        "That is the area. Now multiply by the weight that is unreported.": area(p * W),
        "That is all of the day's claims. Only a share 1 - p is missing.": W * area(p * W),
        "The area is for W = 1, so the claims need a factor W.": (1 - p) * area(p * W),
    }
    return compare(still_to_come(count, p, W, mu, s), (1 - p) * W * area(p * W), slips)


@mistake("square.sum(axis=0) / square.sum()", "square.sum(axis=0) / np.sum(expected)")
def exercise_3(update, triangle, shown):
    f, expected = np.array([0.4, 0.35, 0.25]), np.array([90, 130, 150])
    seen = triangle.sum(axis=0)
    filled = seen + f * (expected @ ~shown)
    slips = {
        "Those are the columns' totals. Turn them into shares.": filled,
        "These do not add up to 1. Divide by the filled square's total.": filled / expected.sum(),
        "Those are the delays seen. Fill in the unseen cells first.": seen / seen.sum(),
        "That is F. Return the chance of each delay.": filled.cumsum() / filled.sum(),
    }
    return compare(update(f, expected), filled / filled.sum(), slips)


@mistake("40 * (15 - 10)", "40 * 15")
def exercise_4(rise):
    return compare(rise, 200, {"That is the new IBNR count. How much higher is it?": 600})

"""The keys to the exercises of lesson 10."""

from tutor import compare, mistake

import coxnb


@mistake("two + nested(rho1, rho2, rho3)", "two")
def exercise_1(any_state, truth):
    right, everywhere = truth.total_rate, truth.tail_integral([0, 0, 0])
    slips = {
        "Shots that hit all three have been removed once too often.": right - everywhere,
        "The last term has the wrong sign.": right - 2 * everywhere,
    }
    return compare(any_state(24, 18, 16), right, slips)


@mistake(
    "levy_clayton(levy_clayton(nsw, vic, 2), levy_clayton(sa, wa, 1), 0.4)",
    "levy_clayton(levy_clayton(levy_clayton(nsw, vic, 2), sa, 1), wa, 0.4)",
)
def exercise_2(four):
    group = coxnb.NestedClayton
    margins = {
        name: coxnb.ShotNoise(rho, 1, 1) for name, rho in zip("ABCD", [24, 18, 9, 16], strict=True)
    }
    east = group(2, ["A", "B"])
    right, chain = (
        coxnb.Model(margins, group(0.4, members)).tail_integral([0, 0, 0, 0])
        for members in ([east, group(1, ["C", "D"])], [group(1, [east, "C"]), "D"])
    )
    return compare(four(24, 18, 9, 16), right, {"That ties SA to the east, and not to WA.": chain})


@mistake('[["NSW", "WA"], "VIC"]', '[["NSW", "VIC"], "WA"]')
def exercise_3(difference, counts):
    good = coxnb.match_moments(counts, groups=[["NSW", "VIC"], "WA"]).copula
    slips = {"That is for the right grouping.": good.members[0].delta - good.delta}
    return compare(difference, 0, slips, within=0.01)

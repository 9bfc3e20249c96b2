"""The keys to the exercises of lesson 08."""

from tutor import compare, mistake

import coxnb


@mistake("other / rho * np.log(1 + rho / other)", "other / (rho + other)")
def exercise_1(share_at_one):
    margins = {"A": coxnb.ShotNoise(3, 1, 1), "B": coxnb.ShotNoise(2, 5, 7)}
    right, partner = coxnb.Model(margins, coxnb.Clayton(1)).common_share()
    slips = {
        "That is the share of the shots, and not of the intensity.": 0.4,
        "That is the partner's share.": partner,
    }
    return compare(share_at_one(3, 2), right, slips, within=1e-4)


@mistake("(0.175, 0.165)", "(0.18, 0.16)")
def exercise_2(mean_range):
    slips = {
        "Rounding moves a number by at most half of its last place.": [79.2, 89.1],
        "Give the lower one first.": [86.4, 81.4],
    }
    return compare(mean_range, [81.4, 86.4], slips, within=0.1)


@mistake('table_6["pearson"]', "paper.moments(365).corr.iloc[0, 1]")
def exercise_3(implied_pair):
    slips = {"That starts from our correlation. Use the printed one.": [0.168, 0.250]}
    return compare(implied_pair, [0.2355, 0.3469], slips, within=0.004)


@mistake("np.sqrt(", "np.array(")
def exercise_4(widened):
    return compare(
        widened, [1.12, 1.16], {"Those are ratios of variances.": [1.26, 1.35]}, within=0.01
    )

"""Plain warnings about the data and the estimates, for whoever reads a fit."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..base.panel import Panel
from ..model.shotnoise import ShotNoise
from .estimate import UNCHECKED, with_tail
from .matching import DELTA_RANGE, KAPPA_RANGE, spike
from .solution import Solution

_FEW_DAYS = 5
_MANY_TERMS, _SHOTS_A_TERM = 10, 10  # of the GLM: with more terms and fewer shots, W is rough
_VAGUE = 7  # the ratio of an interval's ends that is worth a warning


def about_data(table: pd.DataFrame, panel: Panel, solution: Solution) -> Iterator[str]:
    """Name what in each segment's counts is thin, or far outside the fitted model."""
    for g, (name, margin) in enumerate(solution.model.margins.items()):
        counts, weight = panel.counts[:, g], panel.exposure[:, g]
        seen = np.flatnonzero(weight > 0)
        counts, weight, dates = counts[seen], weight[seen], panel.dates[seen]
        if len(seen) < 180 or counts.sum() < 200:
            yield (
                f"{name!r} has only {counts.sum():,.0f} claims in {len(seen):,} days. Estimates "
                "are rough, and the intervals may be too narrow."
            )
        if idle := (table["exposure"][table["segment"] == name] == 0).sum():
            yield f"{name!r} has {idle:,} days with zero exposure, which tell the fit nothing."

        terms = 0 if panel.absorbed is None else panel.absorbed[:, g].sum()
        if terms > _MANY_TERMS and margin.rho * len(seen) < _SHOTS_A_TERM * terms:
            yield (
                f"{name!r} has about {margin.rho * len(seen):,.0f} shots, too few to estimate its "
                f"{terms:.0f} calendar effects well. Its estimates are rough, and delta may be "
                'too low. Use fewer terms, such as formula="weekday" (--formula weekday).'
            )

        yield from _about_extremes(panel.select([name]), margin, solution.width == 4)

        # Each shot gives at least one claim with chance W / (W + eta kappa).
        plain = with_tail(margin, 1.0)
        hazard = np.cumsum(plain.rho * weight / (weight + plain.eta * plain.kappa))
        fences = np.r_[-1, np.flatnonzero(counts), len(seen)]
        surprise = np.r_[0, hazard][fences[1:]] - np.r_[0, hazard][fences[:-1] + 1]
        longest = surprise.argmax()
        if surprise[longest] > np.log(len(seen)) + 9 and np.diff(fences)[longest] > 3:
            yield (
                f"{name!r} has a run of {np.diff(fences)[longest] - 1:,} days with no claims from "
                f"{dates[fences[longest] + 1]:%Y-%m-%d}, too long for the model. If they were not "
                'recorded, leave their counts empty and use missing="unobserved".'
            )


def _about_extremes(panel: Panel, margin: ShotNoise, has_tail: bool) -> Iterator[str]:
    """Name a spike that exponential heights cannot give, or the few days that a tail rests on."""
    (name,), counts, mean = panel.segments, panel.counts[:, 0], panel.exposure[:, 0] * margin.mean
    squares = np.maximum(counts - mean, 0) ** 2
    top = np.sort(squares.argsort()[-_FEW_DAYS:])
    share = squares[top].sum() / max(np.sum((counts - mean) ** 2), 1e-300)
    if margin.tail > 1 and share > 0.5:
        yield (
            f"The forecast of {name!r} rests on a few extreme days: "
            f"{', '.join(panel.dates[top].strftime('%Y-%m-%d'))} hold {share:.0%} of its variance. "
            "Its high quantiles are rough, and would be much lower without them."
        )
    elif margin.tail <= 1 and (day := spike(margin, panel)) is not None:
        remedy = "" if has_tail else ' tail="fit" (--tail fit) allows for them.'
        yield (
            f"{name!r} has a spike that the model cannot explain: {counts[day]:,.0f} claims on "
            f"{panel.dates[day]:%Y-%m-%d}, where {mean[day]:,.1f} are expected. Such days sway the "
            f"estimates, and forecasts understate them.{remedy}"
        )


def about_estimates(solution: Solution, panel: Panel) -> Iterator[str]:
    """Say why each stage that is at a bound, unconverged or vague is so."""
    for estimate, own in zip(solution.estimates, solution.spans, strict=True):
        rows = solution.summary.iloc[own]
        label, bound = rows["segment"].iloc[0], rows[rows["status"] == "at bound"]
        if estimate.route == "Poisson":
            yield f"{label!r} shows no clear overdispersion, so it is Poisson, with no shots."
        elif label not in solution.model.margins and len(solution.model.arrays.log_rho) < 2:
            continue  # with no shots to share, delta has no meaning
        elif len(bound):
            yield _at_bound(label, *bound.iloc[-1][["parameter", "estimate"]])
        spiked = None if estimate.converged else _spiked(label, solution, panel)
        if estimate.route == UNCHECKED:
            why = f" MCEM is needed because of the spike in {spiked!r}." if spiked else ""
            yield (
                f"{label!r} has too many shots for MCEM to settle in its budget, so its estimates "
                "are the quasi-likelihood's: consistent, but unchecked. A larger effort may help."
                f"{why}"
            )
        elif not estimate.converged and estimate.route == "paper":
            yield (
                f"The estimates of {label!r} have not converged: they are {estimate.distance:.1f} "
                "standard errors from those of the default method. Use that."
            )
        elif not estimate.converged:
            cause = "The Monte Carlo budget ran out: raise effort."
            if spiked:
                cause = f"The cause is the spike in {spiked!r}, which slows the chains."
            yield (
                f"The estimates of {label!r} have not converged: when last measured, the exact "
                f"maximum was {estimate.distance:.1f} standard errors away, give or take "
                f"{2 * estimate.noise:.1f}. {cause}"
            )
        if solution.width == 4:  # eta's unit changes with the tail, so its interval is always wide
            rows = rows[rows["parameter"] != "eta"]
        lost = rows["status"] == "unidentified"
        if lost.any():
            names = " and ".join(rows["parameter"][lost])
            yield f"The counts of {label!r} leave {names} unidentified: almost any value fits them."
        if vague := list(rows["parameter"][(rows["upper"] > _VAGUE * rows["lower"]) & ~lost]):
            yield f"The counts of {label!r} say little about {' and '.join(vague)}."


def _spiked(label: str, solution: Solution, panel: Panel) -> str | None:
    """Return a segment of this margin or delta that has a spike, if any has."""
    margins = solution.model.margins
    for name in [label] if label in margins else [n for n in margins if n in label.split("+")]:
        if margins[name].tail == 1 and spike(margins[name], panel.select([name])) is not None:
            return name
    return None


def _at_bound(label: str, parameter: str, value: float) -> str:
    if parameter in ("rho", "eta"):
        return f"The counts of {label!r} do not show how many shots it has: rho is at a bound."
    if parameter == "tail":
        side = "heavier" if value > 1 else "lighter"
        return f"The tail of {label!r} is at its bound of {value:g}, and might be {side} still."
    if parameter == "kappa" and np.isclose(value, KAPPA_RANGE[1]):
        return f"{label!r} shows no clear autocorrelation, so kappa is at its upper bound."
    if parameter == "kappa":
        return f"{label!r} drifts too slowly to estimate kappa. Add a trend to the formula."
    if np.isclose(value, DELTA_RANGE[0]):
        return (
            f"{label!r} show no clear positive dependence, the only kind that the copula has, so "
            "delta is at its lower bound and they are forecast as independent. Its interval shows "
            "how much dependence the counts could hide."
        )
    if np.isclose(value, DELTA_RANGE[1]):
        return f"{label!r} are almost completely dependent, so delta is at its upper bound."
    return f"{label!r} are no closer than their parent group, so they take its delta."

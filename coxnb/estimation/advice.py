"""Plain warnings about the data and the estimates, for whoever reads a fit."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from ..base.panel import Panel
from ..exposure.glm import Exposure
from ..model.cox import Model
from .matching import DELTA_RANGE, KAPPA_RANGE
from .mcem import is_busy
from .solution import Solution


def about_data(table: pd.DataFrame, panel: Panel, model: Model) -> Iterator[str]:
    """Name what in each segment's counts is thin, or far outside the fitted model."""
    variances = np.diag(model.moments().cov) - model.arrays.means
    for g, (name, margin) in enumerate(model.margins.items()):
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

        # A Gamma intensity with the model's moments makes the count negative binomial.
        shape = margin.mean**2 / max(variances[g], 1e-8 * margin.mean**2)
        mean = weight * margin.mean
        tail = special.betainc(np.maximum(counts, 1), shape, mean / (mean + shape))
        if tail.min() * len(seen) < 1e-4:
            day = tail.argmin()
            yield (
                f"{name!r} has a spike that the model cannot explain: {counts[day]:,.0f} claims on "
                f"{dates[day]:%Y-%m-%d}, where {mean[day]:,.1f} are expected. Such days sway the "
                "estimates, and forecasts understate them. The paper leaves catastrophes out."
            )

        # Each shot gives at least one claim with chance W / (W + eta kappa).
        hazard = np.cumsum(margin.rho * weight / (weight + margin.eta * margin.kappa))
        fences = np.r_[-1, np.flatnonzero(counts), len(seen)]
        surprise = np.r_[0, hazard][fences[1:]] - np.r_[0, hazard][fences[:-1] + 1]
        longest = surprise.argmax()
        if surprise[longest] > np.log(len(seen)) + 9 and np.diff(fences)[longest] > 3:
            yield (
                f"{name!r} has a run of {np.diff(fences)[longest] - 1:,} days with no claims from "
                f"{dates[fences[longest] + 1]:%Y-%m-%d}, too long for the model. If they were not "
                'recorded, leave their counts empty and use missing="unobserved".'
            )


def about_exposure(glm: Exposure, panel: Panel, model: Model) -> Iterator[str]:
    """Warn where the GLM's own error is large beside the Poisson noise, and shots are few."""
    dispersion = np.diag(model.moments().cov) / model.arrays.means
    share = dispersion * (glm.coefficients.count() - 1) / (panel.exposure > 0).sum(axis=0)
    if rough := [n for n, m in model.margins.items() if share[n] > 0.25 and not is_busy(m)]:
        yield (
            f"The calendar effects of {', '.join(map(repr, rough))} are rough, yet the intervals "
            "take W as known. Errors in W look like small shots, and can raise rho by a standard "
            "error or more. Use fewer terms in the formula, or measure the bias with Fit.bootstrap."
        )


def about_estimates(solution: Solution) -> Iterator[str]:
    """Say why each stage that is at a bound, unconverged or vague is so."""
    for estimate, own in zip(solution.estimates, solution.spans, strict=True):
        rows = solution.summary.iloc[own]
        label, last = rows["segment"].iloc[0], rows.iloc[-1]
        if estimate.route == "Poisson":
            yield f"{label!r} shows no clear overdispersion, so it is Poisson, with no shots."
        elif last["status"] == "at bound":
            yield _at_bound(label, last["parameter"], last["estimate"])
        elif (rows["status"] == "at bound").any():
            yield f"The counts of {label!r} do not show how many shots it has: rho is at a bound."
        if estimate.route.endswith("unchecked"):
            yield (
                f"{label!r} has too many shots for MCEM to settle in its budget, so its estimates "
                "are the quasi-likelihood's: consistent, but unchecked. A larger effort may help."
            )
        elif not estimate.converged:
            remedy = "Use the default method." if estimate.route == "paper" else "Raise effort."
            yield (
                f"The estimates of {label!r} have not converged: they may be "
                f"{np.nanmax([estimate.distance, estimate.noise]):.1f} standard errors or more "
                f"from the maximum. {remedy}"
            )
        if vague := list(rows["parameter"][rows["upper"] > 7 * rows["lower"]]):
            yield f"The counts of {label!r} say little about {' and '.join(vague)}."


def _at_bound(label: str, parameter: str, value: float) -> str:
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

"""Plain warnings about the estimates, for whoever reads a fit."""

from collections.abc import Iterator

import numpy as np

from ..core.base.panel import Panel
from ..core.copula import as_nested, groups
from ..core.matching import DELTA_RANGE, KAPPA_RANGE, with_spike
from .estimate import UNCHECKED
from .solution import Solution

_VAGUE = 7  # the ratio of an interval's ends that is worth a warning


def about_estimates(solution: Solution, panel: Panel) -> Iterator[str]:
    """Say why each estimate that is at a bound, unconverged or vague is so."""
    model = solution.model
    members: list[tuple[str, ...]] = [(name,) for name in model.segments]
    members += [group.segments for group in groups(as_nested(model.copula, model.segments))]
    for estimate, own, names in zip(solution.estimates, solution.spans, members, strict=True):
        rows = solution.summary.iloc[own]
        label, bound = rows["segment"].iloc[0], rows[rows["status"] == "at bound"]
        if estimate.route == "Poisson":
            yield f"{label!r} shows no clear overdispersion, so it is Poisson, with no shots."
        elif len(names) > 1 and len(model.arrays.log_rho) < 2:
            continue  # with no shots to share, delta has no meaning
        elif len(bound):
            yield _at_bound(label, *bound.iloc[-1][["parameter", "estimate"]])
        spiked = None if estimate.converged else with_spike(model.subset(names), panel)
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
            which = " and ".join(rows["parameter"][lost])
            yield f"The counts of {label!r} leave {which} unidentified: almost any value fits them."
        if vague := list(rows["parameter"][(rows["upper"] > _VAGUE * rows["lower"]) & ~lost]):
            yield f"The counts of {label!r} say little about {' and '.join(vague)}."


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

"""From a table of daily counts to a fitted model."""

import secrets
import warnings
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from . import __version__, _advice
from ._limits import CoxnbWarning, positive
from ._solution import solve, solve_paper
from ._work import Seed, generator, serial_algebra
from .delays import Delays
from .exposure import Holidays, fit_exposure
from .filtering import filter_end
from .model import Model
from .result import Fit

_LIBRARIES = ["numpy", "numba", "scipy", "pandas", "statsmodels", "patsy", "holidays"]
_version = cache(version)  # each reads a file


def fit(
    counts: pd.DataFrame,
    seed: Seed = None,
    *,
    formula: str | None = None,
    holidays: Holidays = None,
    groups: Any = None,
    delays: Delays | None = None,
    missing: str | None = None,
    start: Model | None = None,
    method: str = "default",
    effort: float = 1.0,
) -> Fit:
    """Fit the exposure GLM, then each segment's shot noise, then the copula.

    Parameters
    ----------
    counts
        Daily counts, long or wide. `coxnb.as_counts` has the options for an unusual table.
    seed
        One seed gives one result. Without it, one is drawn and kept in `Fit.settings`.
    formula, holidays
        The exposure GLM: see `coxnb.fit_exposure`. "1" has no covariates.
    groups
        Nested lists of segments, like [["NSW", "VIC"], "WA"], for a nested copula; or "auto" for
        the grouping that the pairwise estimates suggest. By default one delta serves all.
    delays
        Reporting delays from `coxnb.read_records`, if the latest days are incomplete.
    missing
        "zero" or "unobserved": what a missing day or an empty count means.
    start
        Parameters to start from, in place of moment matching. A nested copula gives its grouping.
    method
        "default", or "paper" for the paper's MCEM at its own schedule.
    effort
        Multiplies the Monte Carlo budget of the default method.
    """
    if method not in ("default", "paper"):
        raise ValueError(f'method must be "default" or "paper", not {method!r}.')
    if not isinstance(start, Model | None):
        raise ValueError(f"start must be a Model, not {start!r}.")
    effort = positive("effort", effort)
    if seed is None or isinstance(seed, np.random.Generator):
        seed = secrets.randbits(32) if seed is None else int(seed.integers(2**32))
    rng = generator(seed)
    with serial_algebra(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CoxnbWarning)
        glm = fit_exposure(counts, formula, holidays=holidays, delays=delays, missing=missing)
        panel = glm._panel(delays)
        if start is not None:
            panel.matching(start.segments)
            start = Model({name: start.margins[name] for name in panel.segments}, start.copula)
        solution = solve(panel, start, groups, rng, effort)
        if method == "paper":
            solution = solve_paper(panel, solution, start is None or start.copula is None, rng)
        closing = filter_end(solution.model, panel, 1, rng).closing
    notes = [str(item.message) for item in caught if item.category is CoxnbWarning]
    notes += _advice.about_estimates(solution)
    notes += _advice.about_data(glm.counts, panel, solution.model)
    notes += _advice.about_exposure(glm, panel, solution.model)
    for item in caught:
        if item.category is not CoxnbWarning:
            warnings.warn_explicit(item.message, item.category, item.filename, item.lineno)
    for note in notes:
        warnings.warn(note, CoxnbWarning, stacklevel=2)
    return Fit(
        model=solution.model,
        start=solution.start,
        glm=glm,
        delays=delays,
        closing=closing,
        trace=solution.trace(),
        convergence=solution.convergence(),
        warnings=tuple(notes),
        settings={"method": method, "seed": int(seed), "effort": effort},
        versions={"coxnb": __version__} | {name: _version(name) for name in _LIBRARIES},
        _summary=solution.summary,
        _covariance=solution.covariance,
    )

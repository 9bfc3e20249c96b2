"""From a table of daily counts to a fitted model."""

import secrets
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from .. import __version__
from ..base.limits import collecting, positive
from ..base.work import Seed, generator, serial_algebra
from ..exposure.glm import Holidays, fit_exposure
from ..filtering.draws import filter_end
from ..model.cox import Model
from ..reading.delays import Delays
from . import advice
from .fitted import Fitted
from .solution import solve, solve_paper

_LIBRARIES = ["numpy", "numba", "scipy", "pandas", "patsy", "holidays"]
_version = cache(version)  # each reads a file


def estimate(
    counts: pd.DataFrame,
    seed: Seed,
    *,
    formula: str | None = None,
    holidays: Holidays = None,
    groups: Any = None,
    delays: Delays | None = None,
    missing: str | None = None,
    start: Model | None = None,
    method: str = "default",
    effort: float = 1.0,
) -> Fitted:
    """Do the work of `coxnb.fit`, which describes the arguments. Warnings are kept, not given."""
    if method not in ("default", "paper"):
        raise ValueError(f'method must be "default" or "paper", not {method!r}.')
    if not isinstance(start, Model | None):
        raise ValueError(f"start must be a Model, not {start!r}.")
    effort = positive("effort", effort)
    if seed is None or isinstance(seed, np.random.Generator):
        seed = secrets.randbits(32) if seed is None else int(seed.integers(2**32))
    rng = generator(seed)
    with serial_algebra(), collecting() as notes:
        glm = fit_exposure(counts, formula, holidays=holidays, delays=delays, missing=missing)
        panel = glm.panel(delays)
        if start is not None:
            panel.matching(start.segments)
            start = Model({name: start.margins[name] for name in panel.segments}, start.copula)
        solution = solve(panel, start, groups, rng, effort)
        if method == "paper":
            solution = solve_paper(panel, solution, start is None or start.copula is None, rng)
        closing = filter_end(solution.model, panel, 1, rng).closing
    notes += advice.about_estimates(solution)
    notes += advice.about_data(glm.counts, panel, solution.model)
    notes += advice.about_exposure(glm, panel, solution.model)
    return Fitted(
        model=solution.model,
        start=solution.start,
        glm=glm,
        delays=delays,
        closing=closing,
        trace=solution.trace(),
        convergence=solution.convergence(),
        warnings=tuple(dict.fromkeys(notes)),
        settings={"method": method, "seed": int(seed), "effort": effort},
        versions={"coxnb": __version__} | {name: _version(name) for name in _LIBRARIES},
        _summary=solution.summary,
        _covariance=solution.covariance,
    )

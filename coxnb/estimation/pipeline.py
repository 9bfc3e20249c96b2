"""From a table of daily counts to a fitted model."""

import secrets
from dataclasses import replace
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from .. import __version__
from ..base.limits import collecting, positive
from ..base.panel import Panel
from ..base.work import Seed, generator, serial_algebra
from ..exposure.drift import find_drift
from ..exposure.glm import Exposure, Holidays, fit_exposure, fitted_glm, reported_share
from ..filtering.draws import filter_end
from ..model.cox import Model
from ..model.shotnoise import checked_tail
from ..reading.delays import Delays
from . import advice
from .absorbed import absorbed
from .fitted import Fitted
from .joint import JointUpdate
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
    tail: float | str = 1.0,
    drift: bool = True,
) -> Fitted:
    """Do the work of `coxnb.fit`, which describes the arguments. Warnings are kept, not given."""
    if method not in ("default", "paper"):
        raise ValueError(f'method must be "default" or "paper", not {method!r}.')
    if not isinstance(start, Model | None):
        raise ValueError(f"start must be a Model, not {start!r}.")
    if isinstance(tail, str) and tail != "fit":
        raise ValueError(
            f'tail must be "fit" or a number, 1 for the paper\'s heights; not {tail!r}.'
        )
    if method == "paper" and tail != 1:
        raise ValueError(
            'The paper\'s method has exponential heights. Drop method="paper" or tail.'
        )
    effort, known = positive("effort", effort), None if tail == "fit" else checked_tail(tail)
    drift = bool(drift) and method == "default"
    if seed is None or isinstance(seed, np.random.Generator):
        seed = secrets.randbits(32) if seed is None else int(seed.integers(2**32))
    rng = generator(seed)
    with serial_algebra(), collecting() as notes:
        glm = fit_exposure(counts, formula, holidays=holidays, delays=delays, missing=missing)
        panel = glm.panel(delays)
        if method == "default":  # the paper takes W as known
            glm, panel = allowing_for_exposure(glm, delays, drift)
        if start is not None:
            panel.matching(start.segments)
            start = Model({name: start.margins[name] for name in panel.segments}, start.copula)
        solution = solve(panel, start, groups, rng, effort, known)
        if method == "paper":
            update = None if delays is None else JointUpdate(delays, panel, solution.model)
            own_start = start is None or start.copula is None
            solution = solve_paper(panel, solution, own_start, rng, update)
            if update is not None:
                delays, panel = update.delays, update.panel
        closing = filter_end(solution.model, panel, 1, rng).closing
    notes += advice.about_estimates(solution, panel)
    notes += advice.about_data(glm.counts, panel, solution)
    return Fitted(
        model=solution.model,
        start=solution.start,
        glm=glm,
        delays=delays,
        closing=closing,
        trace=solution.trace(),
        convergence=solution.convergence(),
        warnings=tuple(dict.fromkeys(notes)),
        settings={
            "method": method,
            "seed": int(seed),
            "effort": effort,
            "tail": known or tail,
            "drift": drift,
        },
        versions={"coxnb": __version__} | {name: _version(name) for name in _LIBRARIES},
        _summary=solution.summary,
        _covariance=solution.covariance,
    )


def allowing_for_exposure(
    glm: Exposure, delays: Delays | None, drift: bool
) -> tuple[Exposure, Panel]:
    """Return the GLM with any `drift` in its W, and a panel that knows what W has absorbed."""
    smoothness: dict[str, float] = {}
    if drift:
        share = reported_share(glm.panel(delays), delays)
        levels, smoothness = find_drift(glm, share)
        if smoothness:
            glm = fitted_glm(glm.counts, glm.formula, glm.holidays, share, levels)
    return glm, replace(glm.panel(delays), absorbed=absorbed(glm, smoothness))

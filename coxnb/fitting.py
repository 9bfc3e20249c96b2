"""A fitted model, and the checks and forecasts that follow from it."""

import os
import secrets
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from . import __version__
from .core.base.html import to_html
from .core.base.limits import MAX_CELLS, MAX_DAYS, collecting, positive, warn, whole
from .core.base.panel import Panel
from .core.base.work import Seed, generator, serial_algebra
from .core.filter import Filtered, filter_end, filter_panel
from .core.forecast import Forecast, check_paths, forecast
from .core.model import Model
from .core.shotnoise import checked_tail
from .delays.distribution import Delays
from .delays.joint import JointUpdate
from .estimation.advice import about_estimates
from .estimation.cox_reid import EstimatedPanel, absorbed
from .estimation.solution import model_phi, solve, solve_paper, with_phi
from .exposure.glm import Exposure, Holidays, fit_exposure, fitted_glm, reported_share
from .exposure.plan import future
from .forecasting.dated import DatedForecast, dated_forecast, given_exposure
from .forecasting.ibnr import ibnr
from .level.drift import find_drift
from .level.posterior import Projection
from .reading.table import as_counts
from .storage.format import read, save
from .validation.advice import about_data
from .validation.bootstrap import refit, repeat
from .validation.checks import Check, check_panel
from .validation.ingarch import glm_scores

_LIBRARIES = ["numpy", "numba", "scipy", "pandas", "patsy", "statsmodels", "holidays"]
_version = cache(version)  # each reads a file
_FURTHEST = 8  # that a log parameter is drawn from its estimate, lest a vague one overflow
_DRAWS = 1000  # of the parameters, to carry their uncertainty into a forecast


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """What `coxnb.fit` returns: the estimates, and the checks and forecasts that follow.

    Attributes
    ----------
    model, start
        The fitted parameters, and those that the fit started from.
    glm
        The exposure GLM. `glm.predict(days)` gives W for future dates.
    delays
        The reporting delays, if any were given; under the paper's method, as it updated them.
    closing : (draw, segment)
        Posterior draws of the intensity at the end of the last day.
    trace
        Every parameter's `value` at each `iteration`, and the kind of `step` that led to it.
    convergence
        For each margin and delta: the `route` that its estimate took, the `distance` in standard
        errors to the exact maximum when that was last measured, and that figure's `mc_error`.
    warnings, settings, versions
        What the fit warned of; its method, seed and other options; and the libraries that made it.
    """

    model: Model
    start: Model
    glm: Exposure
    delays: Delays | None
    closing: np.ndarray
    trace: pd.DataFrame
    convergence: pd.DataFrame
    warnings: tuple[str, ...]
    settings: dict[str, Any]
    versions: dict[str, str]
    _summary: pd.DataFrame
    _covariance: np.ndarray

    def __repr__(self) -> str:
        table = self._summary.to_string(index=False, float_format="{:.4g}".format, na_rep="-")
        return "\n".join([self._title(), table, *(f"Warning: {note}" for note in self.warnings)])

    def _repr_html_(self) -> str:
        return to_html(self._summary, "{:.3g}", self._title(), self.warnings)

    @property
    def counts(self) -> pd.DataFrame:
        """The tidy table that was fitted."""
        return self.glm.counts

    @property
    def exposure(self) -> pd.DataFrame:
        """W, as date x segment, scaled to mean 1 in each segment."""
        return self.glm.weights

    @property
    def covariance(self) -> np.ndarray:
        """Of the log parameters: each segment's mean, rho, kappa and any tail, then the deltas."""
        return self._covariance

    @cached_property
    def panel(self) -> Panel:
        """The counts as arrays, with W times the share of each day's claims reported so far."""
        return self.glm.panel(self.delays)

    @cached_property
    def projections(self) -> dict[str, Projection]:
        """Each segment's level, past and future, worked out when first asked for."""
        share = reported_share(self.panel, self.delays)
        with serial_algebra():
            margins = self.model.margins.items()
            return {name: Projection(self.glm, name, share[name], m) for name, m in margins}

    def draw_models(self, n: int, rng: Generator, keep_means: bool = False) -> list[Model]:
        """Draw the parameters from their sampling distribution, or all but the segments' means.

        Parameters
        ----------
        n, rng
            The number of draws, and their generator.
        keep_means
            Whether each segment's mean stays at its estimate.

        Returns
        -------
        list of Model
        """
        width = 3 + (self._summary["parameter"] == "tail").any()
        centre = model_phi(self.model, width)
        draws = rng.multivariate_normal(centre, self.covariance, n, method="eigh")
        draws = draws.clip(centre - _FURTHEST, centre + _FURTHEST)
        if keep_means:
            means = slice(0, width * len(self.model.margins), width)
            draws[:, means] = centre[means]
        return [with_phi(self.model, phi) for phi in draws]

    def summary(self) -> pd.DataFrame:
        """Return each parameter's estimate, standard error, 95% interval and status.

        Returns
        -------
        DataFrame
        """
        return self._summary.copy()

    @cached_property
    def filtered(self) -> Filtered:
        """Draws of the whole intensity under the fitted model, made when first asked for."""
        draws = min(200, MAX_CELLS // (2 * self.panel.counts.size))
        rng = generator(self.settings["seed"])
        return filter_panel(self.model, self.panel, draws, rng, exact=False)

    def forecast(
        self,
        days: int | None = None,
        paths: int = 100_000,
        seed: Seed = None,
        *,
        start: Any = None,
        exposure: Any = None,
    ) -> DatedForecast:
        """Simulate each segment's total claims over the coming days.

        The calendar, the trend and the latest exposure carry on. The paths differ in their shots,
        in the parameters, in the GLM's coefficients and in how each segment's level drifts.

        Parameters
        ----------
        days
            The length of the period: by default 365, or to the end of a plan that has dates.
        paths, seed
            The number of simulations, and their seed.
        start
            The first day: by default the plan's first, or the one after the data.
        exposure
            Your plan, in the units of the fitted table, such as policies in force. It is a number,
            one for each day, or either by segment; or a table with dates, which are kept. A long
            table also brings the formula's covariates.

        Returns
        -------
        DatedForecast
        """
        rows = future(self.counts, days, start, exposure)
        with serial_algebra():
            return dated_forecast(self, rows, paths, generator(seed))

    def predict(
        self,
        days: int = 365,
        paths: int = 100_000,
        seed: Seed = None,
        *,
        exposure: Any = 1.0,
        parameter_uncertainty: bool = False,
    ) -> Forecast:
        """Simulate the paper's forecast: each segment's total over the next `days`, given W.

        It is right only if W is. To act on a forecast, use `forecast`.

        Parameters
        ----------
        days, paths, seed
            The horizon, the number of simulations and their seed.
        exposure
            W over the horizon. The default, 1, is the *average* of the fitted period. That is our
            reading of the paper, which says only that exposure is constant.
            `fit.glm.predict(days)` has the latest policy count, the seasons and the trend. A table
            of later dates keeps them.
        parameter_uncertainty
            Whether paths draw rho, eta, kappa and delta from their joint sampling distribution.
            The GLM's coefficients stay fixed.

        Returns
        -------
        Forecast
        """
        rng, models = generator(seed), [self.model]
        weights = given_exposure(self, whole("days", days, MAX_DAYS), exposure)
        if parameter_uncertainty:
            models = self.draw_models(min(check_paths(paths, weights.shape[1]), _DRAWS), rng)
        return forecast([m.arrays for m in models], self.closing, len(weights), paths, weights, rng)

    def ibnr(self, paths: int = 10_000, seed: Seed = None) -> Forecast:
        """Simulate each segment's claims that have occurred but are not yet reported.

        Paths differ in the intensity, the delays and their speed, W and the parameters.
        `coxnb.backtest_ibnr` shows how well that would have done on your listing's past.

        Parameters
        ----------
        paths, seed
            The number of simulations, and their seed.

        Returns
        -------
        Forecast
        """
        return ibnr(self, paths, generator(seed))

    def check(self, held_out: pd.DataFrame | None = None, seed: Seed = None) -> Check:
        """Test the one-step-ahead predictions of the fitted days, or of later, `held_out` ones.

        Parameters
        ----------
        held_out
            Later daily counts, to use in place of the fitted ones.
        seed
            One seed gives one result.

        Returns
        -------
        Check
        """
        return self._check(None if held_out is None else as_counts(held_out), seed)

    def compare(self, held_out: pd.DataFrame | None = None, seed: Seed = None) -> pd.DataFrame:
        """Return the log score of this model, two GLMs and a negative binomial INGARCH(1, 1).

        Each is the sum, over the fitted or the `held_out` days, of the log probability given to
        the day's count the day before. Higher is better. All four have the same formula, and any
        drift in W. `mc_error` is the particle filter's standard error in `cox`.

        Parameters
        ----------
        held_out
            Later daily counts, to use in place of the fitted ones.
        seed
            One seed gives one result.

        Returns
        -------
        DataFrame
            Segment x model.
        """
        later = None if held_out is None else as_counts(held_out)
        check = self._check(later, seed)
        rivals = glm_scores(self.glm, reported_share(self.panel, self.delays), later)
        return rivals.assign(cox=check.log_score.sum(), mc_error=check.log_score_error)

    def bootstrap(
        self, replicates: int, seed: Seed = None, n_jobs: int | None = None
    ) -> pd.DataFrame:
        """Simulate from the fit and fit again, GLM included. Returns the stacked summaries.

        The replicates run through joblib, so `joblib.parallel_config` can send them to a cluster.

        Parameters
        ----------
        replicates, seed
            The number of refits, and their seed.
        n_jobs
            joblib's processes.

        Returns
        -------
        DataFrame
        """
        return repeat(partial(refit, fit, replace(self)), replicates, generator(seed), n_jobs)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, with its data, to a file that `coxnb.load` reads. It holds no pickle.

        Parameters
        ----------
        path
            The file, which is replaced only once the new one is whole.
        """
        save(self, path)

    def _check(self, later: pd.DataFrame | None, seed: Seed) -> Check:
        panel, first = self.panel, 0
        if later is not None:
            first = len(panel.dates)
            if later["date"].min() <= panel.dates[-1]:
                raise ValueError(f"Held-out days must come after {panel.dates[-1]:%Y-%m-%d}.")
            ahead = self.glm.predict(later.fillna({"exposure": 0.0}))
            weights = pd.concat([panel.frame(panel.exposure), ahead])
            panel = Panel.from_table(pd.concat([self.glm.adjusted_counts(), later]), weights)
        return check_panel(self.model, panel, first, generator(seed))

    def _title(self) -> str:
        first, last = self.exposure.index[[0, -1]]
        drift = "" if self.glm.drift is None else f", with drift in {', '.join(self.glm.drift)}"
        return (
            f"Shot noise Cox model, {first:%Y-%m-%d} to {last:%Y-%m-%d}; exposure formula "
            f"{self.glm.formula!r}{drift}; {self.settings['method']} method; 95% intervals"
        )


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
    tail: float | str = 1.0,
    drift: bool = True,
    abnormal: Any = None,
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
        "default", or "paper" for the paper's MCEM at its own schedule, which updates any
        `delays` jointly with the shot noise.
    effort
        Multiplies the Monte Carlo budget of the default method.
    tail
        Of the shots' heights: 1 is the paper's exponential, and more is heavier. "fit" estimates
        one for each segment, which suits counts with storms.
    drift
        Whether W follows a segment's level where that clearly wanders, so that the wandering does
        not pass for slow shots. The paper's method never does. Forecasts allow for drift anyway.
    abnormal
        The first and last day of each period that is no guide to the rest, like
        [("2020-03-09", "2021-03-31")]. Those days teach nothing about shots, seasons or drift, and
        the level may differ after them.

    Returns
    -------
    Fit
        The estimates in `summary()`, with `forecast`, `ibnr`, `check` and `save` to follow.

    Examples
    --------
    >>> import coxnb
    >>> truth = coxnb.Model({"A": coxnb.ShotNoise(rho=30, eta=0.2, kappa=2)})
    >>> fit = coxnb.fit(truth.simulate(730, seed=1).counts, seed=1)
    >>> round(fit.model.margins["A"].mean)
    75
    >>> fit.forecast(days=28, paths=1000, seed=1).totals.shape
    (1000, 1)
    """
    if method not in ("default", "paper"):
        raise ValueError(f'method must be "default" or "paper", not {method!r}.')
    if not isinstance(start, Model | None):
        raise ValueError(f"start must be a Model, not {start!r}.")
    if isinstance(tail, str) and tail != "fit":
        raise ValueError(f'tail must be "fit" or a number, which is 1 in the paper; not {tail!r}.')
    if method == "paper" and tail != 1:
        raise ValueError('method="paper" has exponential heights. Drop that, or tail.')
    effort, known = positive("effort", effort), None if tail == "fit" else checked_tail(tail)
    drift = bool(drift) and method == "default"
    if seed is None or isinstance(seed, Generator):
        seed = secrets.randbits(32) if seed is None else int(seed.integers(2**32))
    rng, settings = generator(seed), {"method": method, "seed": int(seed), "effort": effort}
    with serial_algebra(), collecting() as notes:
        glm = fit_exposure(
            counts, formula, holidays=holidays, delays=delays, missing=missing, abnormal=abnormal
        )
        glm, panel = allowing_for_exposure(glm, delays, drift)
        if method == "paper":  # it takes W as known
            panel = glm.panel(delays)
        if start is not None:
            panel.matching(start.segments)
            start = Model({name: start.margins[name] for name in panel.segments}, start.copula)
        solution = solve(panel, start, groups, rng, effort, known)
        if method == "paper":
            update = None if delays is None else JointUpdate(delays, panel, solution.model)
            match = start is None or start.copula is None
            solution = solve_paper(panel, solution, match, rng, update.m_step if update else None)
            if update is not None:
                delays, panel = update.delays, update.panel
        closing = filter_end(solution.model, panel, 1, rng).closing
    notes += about_estimates(solution, panel)
    notes += about_data(glm, panel, solution.model, solution.width == 4)
    result = Fit(
        model=solution.model,
        start=solution.start,
        glm=glm,
        delays=delays,
        closing=closing,
        trace=solution.trace(),
        convergence=solution.convergence(),
        warnings=tuple(dict.fromkeys(notes)),
        settings=settings | {"tail": known or tail, "drift": drift, "abnormal": glm.abnormal},
        versions={"coxnb": __version__} | {name: _version(name) for name in _LIBRARIES},
        _summary=solution.summary,
        _covariance=solution.covariance,
    )
    for note in result.warnings:
        warn(note)
    return result


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a fit that `Fit.save` wrote. Nothing in the file is run as code.

    Parameters
    ----------
    path
        A file from this release of coxnb or an earlier one.

    Returns
    -------
    Fit
    """
    return Fit(**read(path))


def allowing_for_exposure(
    glm: Exposure, delays: Delays | None, drift: bool
) -> tuple[Exposure, Panel]:
    """Return the GLM with any `drift` in its W, and a panel that knows what W has absorbed."""
    levels, smoothness = find_drift(glm, reported_share(glm.panel(delays), delays), drift)
    if smoothness:
        glm = fitted_glm(glm.counts, glm.formula, glm.holidays, delays, glm.abnormal, levels)
    return glm, EstimatedPanel(**vars(glm.panel(delays)), absorbed=absorbed(glm, smoothness))

"""A fitted model, and the checks and forecasts that follow from it."""

import os
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import pandas as pd

from ..base.html import to_html
from ..base.limits import MAX_CELLS, MAX_DAYS, warn, whole
from ..base.panel import Panel
from ..base.work import Seed, generator, serial_algebra
from ..estimation.fitted import Fitted
from ..estimation.pipeline import estimate
from ..exposure.glm import Holidays, reported_share
from ..exposure.plan import future
from ..filtering.draws import Filtered, filter_panel
from ..model.cox import Model
from ..model.forecast import Forecast, check_paths, forecast
from ..reading.delays import Delays
from ..reading.table import as_counts
from .checks import Check, check_panel
from .forecasting import DatedForecast, dated_forecast, given_exposure
from .ibnr import ibnr
from .rivals import glm_scores
from .saving import read, save
from .studies import bootstrap

_DRAWS = 1000  # of the parameters, to carry their uncertainty into a forecast


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Fitted):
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

    def __repr__(self) -> str:
        table = self._summary.to_string(index=False, float_format="{:.4g}".format, na_rep="-")
        return "\n".join([self._title(), table, *(f"Warning: {note}" for note in self.warnings)])

    def _repr_html_(self) -> str:
        return to_html(self._summary, "{:.3g}", self._title(), self.warnings)

    @cached_property
    def filtered(self) -> Filtered:
        """Draws of the whole intensity under the fitted model, made when first asked for."""
        draws = min(200, MAX_CELLS // (2 * self.panel.counts.size))
        return filter_panel(self.model, self.panel, draws, generator(self.settings["seed"]))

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
            W over the horizon. The default, 1, is the *average* of the fitted period, as in the
            paper. `fit.glm.predict(days)` has the latest policy count, the seasons and the trend.
            A table of later dates keeps them.
        parameter_uncertainty
            Whether paths draw rho, eta, kappa and delta from their joint sampling distribution.
            The GLM's coefficients stay fixed.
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
        """
        return ibnr(self, paths, generator(seed))

    def check(self, held_out: pd.DataFrame | None = None, seed: Seed = None) -> Check:
        """Test the one-step-ahead predictions of the fitted days, or of later, `held_out` ones."""
        return self._check(None if held_out is None else as_counts(held_out), seed)

    def compare(self, held_out: pd.DataFrame | None = None, seed: Seed = None) -> pd.DataFrame:
        """Return the log score of this model, two GLMs and a negative binomial INGARCH(1, 1).

        Each is the sum, over the fitted or the `held_out` days, of the log probability given to
        the day's count the day before. Higher is better. All four have the same formula.
        `mc_error` is the particle filter's standard error in `cox`.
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
        """
        return bootstrap(self, replicates, generator(seed), n_jobs)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, with its data, to a file that `coxnb.load` reads. It holds no pickle."""
        save(self, path)

    def _check(self, later: pd.DataFrame | None, seed: Seed) -> Check:
        panel, first = self.panel, 0
        if later is not None:
            first = len(panel.dates)
            if later["date"].min() <= panel.dates[-1]:
                raise ValueError(f"Held-out days must come after {panel.dates[-1]:%Y-%m-%d}.")
            ahead = self.glm.predict(later.fillna({"exposure": 0.0}))
            weights = pd.concat([panel.frame(panel.exposure), ahead])
            panel = Panel.from_table(pd.concat([self.counts, later]), weights)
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
    """
    fitted = estimate(
        counts,
        seed,
        formula=formula,
        holidays=holidays,
        groups=groups,
        delays=delays,
        missing=missing,
        start=start,
        method=method,
        effort=effort,
        tail=tail,
        drift=drift,
    )
    for note in fitted.warnings:
        warn(note)
    return _as_fit(fitted)


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a fit that `Fit.save` wrote. Nothing in the file is run as code."""
    return _as_fit(read(path))


def _as_fit(fitted: Fitted) -> Fit:
    return Fit(**{field.name: getattr(fitted, field.name) for field in fields(fitted)})

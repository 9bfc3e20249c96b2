"""From a table of daily counts to a fitted model, and from that to checks and forecasts."""

import os
import secrets
import warnings
from dataclasses import dataclass
from functools import cached_property
from html import escape
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from . import __version__, _advice
from ._chain import move_cost, sweep
from ._estimate import to_phi
from ._limits import MAX_CELLS, CoxnbWarning, positive, whole
from ._panel import Panel
from ._solution import parameter_values, solve, solve_paper, with_phi
from ._work import Seed, generator
from .delays import Delays
from .exposure import Exposure, Holidays, fit_exposure, reported_share
from .filtering import Filtered, filter_panel
from .forecast import Forecast, check_paths, forecast, labelled
from .model import Model

if TYPE_CHECKING:
    from .checks import Check

_LIBRARIES = ["numpy", "numba", "scipy", "pandas", "statsmodels", "patsy", "holidays"]
_DRAWS = 1000  # of the parameters or the delays, to carry their uncertainty into a forecast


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
) -> "Fit":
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
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CoxnbWarning)
        glm = fit_exposure(counts, formula, holidays=holidays, delays=delays, missing=missing)
        panel = _reported(glm, delays)
        if start is not None:
            panel.matching(start.segments)
            start = Model({name: start.margins[name] for name in panel.segments}, start.copula)
        solution = solve(panel, start, groups, rng, effort)
        if method == "paper":
            solution = solve_paper(panel, solution, start is None or start.copula is None, rng)
        closing = _filter_end(solution.model, panel, 1, rng).closing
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
        versions={"coxnb": __version__} | {name: version(name) for name in _LIBRARIES},
        _summary=solution.summary(),
        _covariance=solution.covariance,
    )


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """What `coxnb.fit` returns.

    Attributes
    ----------
    model, start
        The fitted parameters, and those that the fit started from.
    glm
        The exposure GLM. `glm.predict(days)` gives W for future dates.
    delays
        The reporting delays, if any were given.
    closing : (draw, segment)
        Posterior draws of the intensity at the end of the last day.
    trace
        Every parameter's `value` at each `iteration`, and the kind of `step` that led to it.
    convergence
        For each margin and delta: the `route` that its estimate took, the `distance` in standard
        errors that the last E-step still called for, and that figure's `mc_error`.
    warnings, settings, versions
        What the fit warned of; its method, seed and effort; and the libraries that made it.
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
        table = self._summary.to_html(index=False, float_format="{:.3g}".format, na_rep="-")
        notes = "".join(f"<p>Warning: {escape(note)}</p>" for note in self.warnings)
        body = f"<p>{escape(self._title())}</p>{table}{notes}"
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'

    @property
    def counts(self) -> pd.DataFrame:
        """The tidy table that was fitted."""
        return self.glm.counts

    @property
    def exposure(self) -> pd.DataFrame:
        """W, as date x segment, scaled to mean 1 in each segment."""
        return self.glm.weights

    @cached_property
    def filtered(self) -> Filtered:
        """Draws of the whole intensity under the fitted model, made when first asked for."""
        draws = min(200, MAX_CELLS // (2 * self._panel.counts.size))
        return filter_panel(self.model, self._panel, draws, generator(self.settings["seed"]))

    def summary(self) -> pd.DataFrame:
        """Return each parameter's estimate, standard error, 95% interval and status."""
        return self._summary.copy()

    def predict(
        self,
        days: int = 365,
        paths: int = 100_000,
        seed: Seed = None,
        *,
        exposure: Any = 1.0,
        parameter_uncertainty: bool = False,
    ) -> Forecast:
        """Simulate each segment's total count over the next `days`, from the filtered closing level.

        Parameters
        ----------
        days, paths, seed
            The horizon, the number of simulations and their seed.
        exposure
            W over the horizon. The default, 1, is the *average* of the fitted period, as in the
            paper. `fit.glm.predict(days)` has the latest policy count, the seasons and the trend.
        parameter_uncertainty
            Whether paths draw rho, eta, kappa and delta from their joint sampling distribution.
            The GLM's coefficients stay fixed.
        """
        rng, models = generator(seed), [self.model]
        if parameter_uncertainty:
            sets = min(check_paths(paths, len(self.model.margins)), _DRAWS)
            deltas = parameter_values(self.model)[3 * len(self.model.margins) :]
            centre = np.concatenate([*map(to_phi, self.model.margins.values()), np.log(deltas)])
            draws = rng.multivariate_normal(centre, self._covariance, sets, method="eigh")
            models = [with_phi(self.model, phi) for phi in draws]
        return forecast(models, self.closing, days, paths, exposure, rng)

    def ibnr(self, paths: int = 10_000, seed: Seed = None) -> Forecast:
        """Simulate each segment's claims that have occurred but are not yet reported.

        Paths vary the filtered intensity and the estimated delays; the parameters stay fixed.
        """
        if self.delays is None:
            raise ValueError(
                "IBNR needs reporting delays: fit(records.counts, delays=records.delays)."
            )
        paths, rng = check_paths(paths, len(self.model.margins)), generator(seed)
        filtered = _filter_end(self.model, self._panel, len(self.delays.cdf), rng)
        dates, segments = filtered.dates, self.model.segments
        weights = self.exposure.loc[dates].fillna(0).to_numpy()
        share = self.delays.share(dates)[segments].to_numpy()
        expected = []
        for k in range(min(paths, _DRAWS)):
            # The counts pin down intensity x share, so a smaller share means a higher intensity.
            drawn = self.delays.share(dates, rng)[segments].to_numpy()
            scale = np.divide(share, drawn, out=np.ones_like(share), where=drawn > 0)
            integrated = filtered.integrated[k % len(filtered.integrated)]
            expected.append((weights * integrated * scale * (1 - drawn)).sum(axis=0))
        return labelled(rng.poisson(rng.choice(expected, paths)), self.model)

    def check(self, held_out: pd.DataFrame | None = None, seed: Seed = None) -> "Check":
        """Test the one-step-ahead predictions of the fitted days, or of later, `held_out` ones."""
        from .checks import check_panel

        return check_panel(self.model, *self._extended(held_out)[:2], generator(seed))

    def compare(self, held_out: pd.DataFrame | None = None, seed: Seed = None) -> pd.DataFrame:
        """Return the log score of this model and of Poisson and negative binomial GLMs.

        Each is the sum, over the fitted or the `held_out` days, of the log probability given to
        the day's count the day before. Higher is better. All three have the same formula.
        """
        from .checks import glm_scores

        check = self.check(held_out, seed)
        rivals = glm_scores(
            self.glm, reported_share(self._panel, self.delays), *self._extended(held_out)[2:]
        )
        return rivals.assign(cox=check.log_score.sum(), mc_error=check.log_score_error)

    def bootstrap(
        self, replicates: int, seed: Seed = None, n_jobs: int | None = None
    ) -> pd.DataFrame:
        """Simulate from the fit and fit again, GLM included. Returns the stacked summaries.

        The replicates run through joblib, so `joblib.parallel_config` can send them to a cluster.
        """
        from .studies import bootstrap

        return bootstrap(self, whole("replicates", replicates, 1_000_000), generator(seed), n_jobs)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, with its data, to a file that `coxnb.load` reads. It holds no pickle."""
        from .saving import save

        save(self, path)

    @cached_property
    def _panel(self) -> Panel:
        return _reported(self.glm, self.delays)

    def _extended(self, held_out: pd.DataFrame | None) -> tuple[Panel, int, pd.DataFrame | None]:
        """Return the panel with any later days, the first day to score, and their table."""
        from .table import as_counts

        if held_out is None:
            return self._panel, 0, None
        later = as_counts(held_out)
        if later["date"].min() <= self._panel.dates[-1]:
            raise ValueError(f"Held-out days must come after {self._panel.dates[-1]:%Y-%m-%d}.")
        weights = self.glm.predict(later.fillna({"exposure": 0.0}))
        weights = pd.concat([self._panel.frame(self._panel.exposure), weights])
        panel = Panel.from_table(pd.concat([self.counts, later]), weights)
        return panel, len(self._panel.dates), later

    def _title(self) -> str:
        first, last = self.exposure.index[[0, -1]]
        return (
            f"Shot noise Cox model, {first:%Y-%m-%d} to {last:%Y-%m-%d}; exposure formula "
            f"{self.glm.formula!r}; {self.settings['method']} method; 95% intervals"
        )


def _reported(glm: Exposure, delays: Delays | None) -> Panel:
    """Return the counts, with W thinned by the share of each day's claims reported so far."""
    return Panel.from_table(
        glm.counts, glm.weights * reported_share(Panel.from_table(glm.counts), delays)
    )


def _filter_end(model: Model, panel: Panel, days: int, rng: np.random.Generator) -> Filtered:
    """Filter the last `days`, and enough before them that earlier counts have faded away."""
    days = min(days + 7 + int(10 / model._parameters[2].min()), len(panel.dates))
    draws, thin = 400, None
    if model._active.any():
        noisy = model.subset(list(model._log_rho))
        thin = max(2 * sweep(noisy, days), 4000)
        draws = int(np.clip(1e8 / thin / move_cost(noisy, days), 40, draws))
    burn_in = None if thin is None else 40 * thin
    return filter_panel(
        model, panel.select(panel.segments, slice(-days, None)), draws, rng, thin, burn_in
    )

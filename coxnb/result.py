"""A fitted model, and the checks and forecasts that follow from it."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ._estimate import to_phi
from ._html import to_html
from ._limits import MAX_CELLS
from ._panel import Panel
from ._solution import parameter_values, with_phi
from ._work import Seed, generator
from .delays import Delays
from .exposure import Exposure, reported_share
from .filtering import Filtered, filter_end, filter_panel
from .forecast import Forecast, check_paths, forecast, labelled
from .model import Model
from .table import as_counts

if TYPE_CHECKING:
    from .checks import Check

_DRAWS = 1000  # of the parameters or the delays, to carry their uncertainty into a forecast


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
        return to_html(self._summary, "{:.3g}", self._title(), self.warnings)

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
        """Simulate each segment's total over the next `days`, from the filtered closing level.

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
        filtered = filter_end(self.model, self._panel, len(self.delays.cdf), rng)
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
        return self._check(None if held_out is None else as_counts(held_out), seed)

    def compare(self, held_out: pd.DataFrame | None = None, seed: Seed = None) -> pd.DataFrame:
        """Return the log score of this model and of Poisson and negative binomial GLMs.

        Each is the sum, over the fitted or the `held_out` days, of the log probability given to
        the day's count the day before. Higher is better. All three have the same formula.
        """
        from ._rivals import glm_scores

        later = None if held_out is None else as_counts(held_out)
        check = self._check(later, seed)
        rivals = glm_scores(self.glm, reported_share(self._panel, self.delays), later)
        return rivals.assign(cox=check.log_score.sum(), mc_error=check.log_score_error)

    def bootstrap(
        self, replicates: int, seed: Seed = None, n_jobs: int | None = None
    ) -> pd.DataFrame:
        """Simulate from the fit and fit again, GLM included. Returns the stacked summaries.

        The replicates run through joblib, so `joblib.parallel_config` can send them to a cluster.
        """
        from .studies import bootstrap

        return bootstrap(self, replicates, generator(seed), n_jobs)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, with its data, to a file that `coxnb.load` reads. It holds no pickle."""
        from .saving import save

        save(self, path)

    @cached_property
    def _panel(self) -> Panel:
        return self.glm._panel(self.delays)

    def _check(self, later: pd.DataFrame | None, seed: Seed) -> "Check":
        from .checks import check_panel

        panel, first = self._panel, 0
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
        return (
            f"Shot noise Cox model, {first:%Y-%m-%d} to {last:%Y-%m-%d}; exposure formula "
            f"{self.glm.formula!r}; {self.settings['method']} method; 95% intervals"
        )

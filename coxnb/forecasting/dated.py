"""What the coming days will bring: the paper's forecast, with an uncertain level under it.

Over a year the shots average out, and what is left is the doubt about the level. A path's total is
the paper's, at the projected W and drawn parameters, times one factor a segment for that doubt.
"""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import stats

from ..core.base.limits import warn
from ..core.base.panel import exposure_array
from ..core.cumulants import Horizon
from ..core.forecast import Forecast, check_paths, labelled, simulate_totals
from ..core.shotnoise import mean_decay
from ..exposure.abnormal import Periods
from ..exposure.glm import usable_rows
from ..exposure.plan import carried
from ..level.posterior import Projection
from ..level.predictive import Predictive, predictive
from ..level.weeks import Weeks

if TYPE_CHECKING:
    from ..fitting import Fit

_MODELS = 64  # draws of the parameters
_LATEST = 14  # days over which the projected level is set against the fitted W
_CHANGES = 8  # spans, at least, that the drifts' correlation is measured on
_NEAR, _PLAUSIBLE = 0.05, 10  # of W = 1 to the latest W; times the highest fitted W
_BANDS = (0.05, 0.25, 0.5, 0.75, 0.95)


@dataclass(frozen=True, eq=False, repr=False)
class DatedForecast(Forecast):
    """A `Forecast` of given days, which knows its course through them and its sources of error.

    Attributes
    ----------
    expected : date x segment
        The mean claims of each day.
    weekly
        For each segment and week, past and coming: its middle `date`, and the claims a day that
        were `observed`, or their forecast quantiles. These are a negative binomial's with the
        week's mean, and a variance that leaves out the rare jumps.
    abnormal
        The first and last day of each period that the fit left out.
    """

    expected: pd.DataFrame
    weekly: pd.DataFrame
    _sources: dict[str, np.ndarray]  # covariances of the totals
    abnormal: Periods = field(default_factory=list)

    def __repr__(self) -> str:
        first, last = self.expected.index[[0, -1]]
        return f"{first:%Y-%m-%d} to {last:%Y-%m-%d}: {super().__repr__()}"

    def variance(self) -> pd.DataFrame:
        """Return the variance of each total, and of their sum, by its source.

        `estimation` is the doubt about the GLM that there would be with a steady level, and `drift`
        what a moving one adds.

        Returns
        -------
        DataFrame
            Segment x source.
        """
        columns = {name: [*np.diag(cov), cov.sum()] for name, cov in self._sources.items()}
        return pd.DataFrame(columns, self.with_total().columns).rename_axis(columns="source")


def dated_forecast(fit: "Fit", rows: pd.DataFrame, paths: int, rng: Generator) -> DatedForecast:
    """Forecast the days of a table from `exposure.plan.future`."""
    model, projections = fit.model.arrays, fit.projections
    paths = check_paths(paths, len(model.margins))
    dates, aheads = pd.DatetimeIndex(rows["date"].unique(), name="date"), []
    for name, projection in projections.items():
        own = rows[rows["segment"] == name]
        X, volume = fit.glm.matrix(name, own), own["exposure"].to_numpy()
        aheads.append(predictive(projection, dates, X, volume))
    past = np.column_stack([level.expected for level in projections.values()])

    # Days before the start count for nothing, but the closing level fades through them.
    idle = np.zeros(((dates[0] - fit.panel.dates[-1]).days - 1, len(aheads)))
    weights = np.vstack([idle, np.column_stack([a.expected for a in aheads]) / model.means])
    drawn = fit.draw_models(min(paths, _MODELS), rng, keep_means=True)
    horizons = [Horizon(each.arrays, weights) for each in drawn]
    # The counts pin down level x W, and the projection has its own idea of the latest W.
    fitted, projected = (x[-_LATEST:].sum(axis=0) for x in (fit.panel.exposure, past / model.means))
    levels = fit.closing * np.divide(fitted, projected, out=np.ones_like(fitted), where=fitted > 0)

    factors, estimation = _factors(fit, aheads, len(weights), paths, rng)
    totals = labelled(simulate_totals(horizons, levels, paths, rng, factors), model).totals
    fade = np.exp(-np.outer(np.arange(len(idle), len(weights)), model.parameters[2]))
    excess = (levels.mean(axis=0) - model.means) * fade * mean_decay(model.parameters[2])
    daily = weights[len(idle) :] * (model.means + excess * model.active)
    expected = pd.DataFrame(daily, dates, model.index)
    weekly = map(_weekly, projections.values(), aheads, (expected[name] for name in projections))
    shots = np.mean([h.covariance + _cov(levels * h.opening) for h in horizons], axis=0)
    sources = _sources(fit, shots, daily.sum(axis=0), factors, estimation)
    table = pd.concat(weekly, ignore_index=True)
    return DatedForecast(totals, expected, table, sources, fit.glm.abnormal)


def _factors(
    fit: "Fit", aheads: list[Predictive], days: int, paths: int, rng: Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return factors (path, segment) with mean 1, and estimation's share of their covariance.

    Each segment's are a stratified sample of its predictive draws, and a Student-t copula joins
    them, so that their extremes come together. Errors of estimation are correlated as the counts
    are over a long run. Drifts are correlated as their past changes were, over spans as near the
    horizon as the data allow.
    """
    variance = np.array([a.factors.var() for a in aheads]) + 1e-300
    share = np.clip([a.estimation for a in aheads] / variance, 0, 1)
    drift = np.column_stack([level.drift for level in fit.projections.values()])
    span = max(min(days, len(drift) // _CHANGES), 1)
    abnormal = np.cumsum(fit.glm.is_abnormal(fit.panel.dates))
    changes = (drift[span:] - drift[:-span])[abnormal[span:] == abnormal[:-span]]
    changes /= np.linalg.norm(changes, axis=0) + 1e-300
    estimation = fit.model.moments(len(drift)).corr.to_numpy() * np.sqrt(np.outer(share, share))
    correlation = estimation + changes.T @ changes * np.sqrt(np.outer(1 - share, 1 - share))
    np.fill_diagonal(correlation, 1)
    order = rng.multivariate_normal(0 * share, correlation, paths, "ignore", method="eigh")
    order /= np.sqrt(rng.chisquare(2, (paths, 1)))

    factors = np.empty_like(order)
    for g, ahead in enumerate(aheads):
        strata = (np.arange(paths) + rng.random(paths)) / paths
        factors[order[:, g].argsort(), g] = ahead.factors[(strata * len(ahead.factors)).astype(int)]
    return factors, np.divide(estimation, correlation, out=0 * estimation, where=correlation > 0)


def _sources(
    fit: "Fit", shots: np.ndarray, mean: np.ndarray, factors: np.ndarray, estimation: np.ndarray
) -> dict[str, np.ndarray]:
    """Split the totals' covariance. Doubt about the closing level counts among the shots."""
    unique = np.diag(np.diag(shots) * (1 - fit.model.arrays.common_share(2)))
    level = _cov(factors) * (np.outer(mean, mean) + shots)
    return {
        "Poisson": np.diag(mean),
        "unique shots": unique,
        "common shots": shots - unique,
        "estimation": level * estimation.clip(0, 1),
        "drift": level * (1 - estimation.clip(0, 1)),
    }


def _cov(draws: np.ndarray) -> np.ndarray:
    return np.atleast_2d(np.cov(draws, rowvar=False, ddof=0))


def _weekly(level: Projection, ahead: Predictive, expected: pd.Series) -> pd.DataFrame:
    """Return one segment's rows of `DatedForecast.weekly`."""
    weeks = ahead.weeks
    mean = weeks.total(expected.to_numpy())
    spread = (1 + np.diag(level.shots(weeks)["shots"])) * np.exp(ahead.weekly_variance) - 1
    size = 1 / np.maximum(spread, 1e-9)
    bands = {q: stats.nbinom.ppf(q, size, size / (size + mean)) / weeks.days for q in _BANDS}
    coming = pd.DataFrame(bands).assign(date=expected.index[weeks.middle])
    coming = coming[2 * weeks.days > weeks.days.max(initial=0)]  # not a stub of a week at the end
    dates = level.glm.weights.index
    seen = Weeks.of(dates.isin(usable_rows(level.glm.counts, level.name)["date"]), from_end=True)
    observed = seen.total(level.counts) / seen.days
    past = pd.DataFrame({"date": dates[seen.middle], "observed": observed})
    return pd.concat([past, coming]).assign(segment=expected.name)


def given_exposure(fit: "Fit", days: int, exposure: Any) -> np.ndarray:
    """Return W (day, segment) for the paper's forecast, and warn if it cannot be what was meant."""
    weights, end = exposure_array(exposure, days, fit.model.segments), fit.panel.dates[-1]
    coming = carried(fit.counts, pd.date_range(end, periods=8, unit="us")[1:])
    volume = coming.groupby("segment")["exposure"].mean()
    for name, given in zip(fit.model.segments, weights.T, strict=True):
        fitted = fit.exposure[name].dropna()
        year = fit.glm.rows(name).tail(365)
        latest = fitted[year["date"]].mean() * volume[name] / max(year["exposure"].mean(), 1e-300)
        if (given == 1).all() and abs(latest - 1) > _NEAR:
            warn(
                f"W = 1 is the past average, but the latest W of {name!r} is {latest:.2f}, so this "
                f"forecast is too {'low' if latest > 1 else 'high'}. Use fit.forecast."
            )
        elif given.max() > _PLAUSIBLE * fitted.max() or 0 < given.max() < _PLAUSIBLE**-2:
            warn(
                f"{given.max():,.4g} is no plausible W for {name!r}, whose W averaged 1. For a "
                "plan in policies, use fit.forecast(exposure=...)."
            )
    dates = getattr(exposure, "index", None)
    if isinstance(dates, pd.DatetimeIndex) and dates.tz is None and dates.min() > end:
        at = (dates - end).days.to_numpy() - 1
        spread = np.zeros((at.max() + 1, weights.shape[1]))
        np.add.at(spread, at, weights)
        return spread
    return weights

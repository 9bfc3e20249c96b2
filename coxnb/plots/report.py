"""The figures that `coxnb fit` writes."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..results.forecasting import DatedForecast
from .forecasts import fan, variance
from .panels import autocorrelation, counts, intensity, pit, residuals, totals, trace
from .style import RED, legend

if TYPE_CHECKING:
    from ..model.forecast import Forecast
    from ..results.checks import Check
    from ..results.fit import Fit


def report(fit: "Fit", forecast: "Forecast", check: "Check | None" = None) -> dict[str, Figure]:
    """Return the command line's figures, by short name. They need no pyplot and no display."""
    names, summary = fit.model.segments, fit.summary()
    check = check or fit.check(seed=fit.settings["seed"])
    figures: dict[str, Figure] = {}

    def grid(key: str, title: str, panels: int, columns: int, width: float) -> Iterator[Axes]:
        rows, columns = -(-panels // columns), min(columns, panels)
        figure = Figure((max(width * columns, 6.5), 2.7 * rows + 0.4), layout="constrained")
        figures[key] = figure
        figure.suptitle(title)
        return (figure.add_subplot(rows, columns, k + 1) for k in range(panels))

    n, wide = len(names), 1 + (len(names) > 5)
    for name, ax in zip(names, grid("counts", "Counts and the GLM", n, wide, 9), strict=True):
        expected = fit.exposure[name] * fit.glm.scale[name]
        counts(fit.counts, name, ax).plot(expected, color=RED, lw=0.6, alpha=0.8, label="GLM mean")
        legend(ax)
    for name, ax in zip(names, grid("intensity", "The latest days", n, wide, 9), strict=True):
        intensity(fit.filtered, name, ax, last=120)
    axes = grid("trace", "The path to each estimate", len(summary), 3 * wide, 4)
    for row, ax in zip(summary.itertuples(), axes, strict=True):
        trace(fit, row.segment, row.parameter, ax)
    axes = grid("residuals", "One-step-ahead checks (grey: 95% range)", 3 * n, 3 * wide, 4)
    for name in names:
        pit(check.pit[name], next(axes))
        residuals(check.residuals[name], next(axes))
        autocorrelation(check.residuals[name], next(axes))
    paths = forecast.with_total() if n > 1 else forecast.totals
    axes = grid("forecast", f"Forecast of {len(paths):,} paths", paths.shape[1], 2 + wide, 4.4)
    for name, ax in zip(paths, axes, strict=True):
        totals(paths[name], ax)
    if isinstance(forecast, DatedForecast):
        for name, ax in zip(names, grid("fan", "The weeks ahead", n, wide, 9), strict=True):
            fan(forecast, name, ax)
        variance(forecast, next(grid("variance", "Where the doubt comes from", 1, 1, 9)))
        figures["variance"].set_figheight(2 + 0.35 * n)
    return figures

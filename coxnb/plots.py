"""Figures for the course and the command line.

Each function draws one panel on `ax`, or on a new figure if there is none, and returns the axes.
The colours are Okabe and Ito's, which colour-blind readers can tell apart. Segment names are drawn
as plain text, never as mathematics.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import TwoSlopeNorm
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from ._limits import whole

if TYPE_CHECKING:
    from .checks import Check
    from .filtering import Filtered
    from .fitting import Fit
    from .forecast import Forecast
    from .model import Model
    from .trajectory import Trajectory

__all__ = [
    "autocorrelation",
    "copula",
    "counts",
    "intensity",
    "pit",
    "residuals",
    "shots",
    "totals",
    "trace",
    "use_style",
]

_PALETTE = ["#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"]
_BLUE, _RED = _PALETTE[:2]
_GREY = "0.55"
_UNITS = {"rho": "shots a day", "eta": "days per claim", "kappa": "per day", "delta": "no unit"}
_LEGEND = {"fontsize": "small", "framealpha": 0.85, "edgecolor": "none"}
_STYLE = {
    "axes.prop_cycle": f"cycler(color={_PALETTE})",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": "medium",
    "date.converter": "concise",
    "figure.constrained_layout.use": True,
    "figure.dpi": 90,
    "figure.figsize": (9, 3.2),
    **{f"legend.{key}": value for key, value in _LEGEND.items()},
}


def use_style() -> None:
    """Give all later figures the course's colours, size and layout."""
    mpl.rcParams.update(_STYLE)  # type: ignore[arg-type]


def counts(table: pd.DataFrame, segment: str, ax: Axes | None = None) -> Axes:
    """Plot one segment's daily counts from the tidy table. Unobserved days are gaps."""
    _position(list(table["segment"].unique()), segment)
    rows = table[table["segment"] == segment]
    ax = _panel(ax, segment, "Date", "Claims a day")
    line = ".-" if rows["count"].isna().any() else "-"  # so that a day between two gaps shows
    ax.plot(rows["date"], rows["count"], line, color=_BLUE, lw=0.7, markersize=2, label="Count")
    return _dated(ax)


def shots(
    model: "Model", trajectory: "Trajectory", days: float, segment: str, ax: Axes | None = None
) -> Axes:
    """Plot one segment's intensity over the first `days`, with a mark under each of its shots."""
    g = _position(model.segments, segment)
    hit = (trajectory.heights[:, g] > 0) & (trajectory.times < days)
    times, common = trajectory.times[hit], trajectory.common[hit]
    grid = np.sort(np.r_[np.linspace(0, days, 600), times, np.maximum(times - 1e-9, 0)])
    ax = _panel(ax, segment, "Time (days)", "Intensity (claims a day)")
    ax.plot(grid, trajectory.intensity(model, grid)[:, g], color=_BLUE, label="Intensity")
    unique = "Unique shot" if len(model.segments) > 1 else "Shot"
    ax.plot(times[~common], 0 * times[~common], "|", color="black", clip_on=False, label=unique)
    if len(model.segments) > 1:
        at = times[common]
        ax.plot(at, 0 * at, "^", color=_RED, clip_on=False, label="Common shot")
    ax.set(xlim=(0, days), ylim=(0, None))
    return ax


def intensity(
    filtered: "Filtered", segment: str, ax: Axes | None = None, *, last: int | None = None
) -> Axes:
    """Plot the filtered daily intensity, its 90% band, and the counts divided by the exposure W.

    `last` keeps only that many days, up to the segment's last observed one.
    """
    g = _position(filtered.model.segments, segment)
    weight = np.where(filtered._panel.exposure[:, g] > 0, filtered._panel.exposure[:, g], np.nan)
    end = len(weight) - int(np.isfinite(weight[::-1]).argmax())
    days = slice(None) if last is None else slice(max(end - whole("last", last, 10**9), 0), end)
    dates, draws = filtered.dates[days], filtered.integrated[:, days, g]
    ax = _panel(ax, segment, "Date", "Claims a day at W = 1")
    ax.plot(dates, (filtered._panel.counts[:, g] / weight)[days], ".", c=_GREY, label="Count / W")
    low, high = np.quantile(draws, [0.05, 0.95], axis=0)
    ax.fill_between(dates, low, high, color=_BLUE, alpha=0.25, linewidth=0, label="90% band")
    ax.plot(dates, draws.mean(axis=0), color=_BLUE, linewidth=1, label="Filtered mean")
    return _legend(_dated(ax))


def autocorrelation(
    series: pd.Series, ax: Axes | None = None, *, lags: int = 21, unit: str = "days"
) -> Axes:
    """Plot autocorrelations, over the band that holds 95% of them if values are independent."""
    steps = range(1, min(whole("lags", lags, 10**6), len(series) - 3) + 1)
    with np.errstate(invalid="ignore", divide="ignore"):
        values = [series.corr(series.shift(lag), min_periods=3) for lag in steps]
    ax = _panel(ax, series.name, f"Lag ({unit})", "Autocorrelation")
    noise = 1.96 / np.sqrt(max(series.count(), 1))
    ax.axhspan(-noise, noise, color="0.88", linewidth=0)
    bars = [
        [(k - 0.3, 0), (k - 0.3, r), (k + 0.3, r), (k + 0.3, 0)] for k, r in enumerate(values, 1)
    ]
    ax.add_collection(PolyCollection(bars, color=_BLUE, linewidth=0, label="Observed"))
    ax.update_datalim([(1, -2 * noise), (1, 2 * noise)])
    ax.autoscale_view()
    ax.xaxis.set_major_locator(MaxNLocator(7, integer=True))
    return ax


def trace(fit: "Fit", segment: str, parameter: str, ax: Axes | None = None) -> Axes:
    """Plot one parameter's iterates, with a marker for each kind of step and the 95% interval.

    `segment` and `parameter` are as in a row of `fit.summary()`.
    """
    summary = fit.summary().set_index(["segment", "parameter"])
    row = summary.iloc[_position(list(summary.index), (segment, parameter))]
    path = fit.trace[(fit.trace["segment"] == segment) & (fit.trace["parameter"] == parameter)]
    ax = _panel(ax, segment, "Iteration", f"{parameter} ({_UNITS[parameter]})")
    if (path["step"] == "Poisson").any():
        ax.text(0.5, 0.5, "Poisson: no shots", ha="center", va="center")
        ax.set(xticks=[], yticks=[])
        return ax
    if np.isfinite(row["upper"]):
        ax.axhspan(row["lower"], row["upper"], color="0.9", linewidth=0, label="95% interval")
    ax.plot(path["iteration"], path["value"], color=_GREY, linewidth=1)
    marks = {"start": ("s", "black"), "quasi-likelihood": ("o", _BLUE), "MCEM": ("^", _RED)}
    for step, rows in path.groupby("step", sort=False):
        marker, colour = marks.get(step, ("D", _PALETTE[2]))
        ax.plot(rows["iteration"], rows["value"], marker, color=colour, markersize=4, label=step)
    if ax.dataLim.ymax > 20 * ax.dataLim.ymin:
        ax.set_yscale("log")
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    return _legend(ax, columns=2)


def residuals(series: pd.Series, ax: Axes | None = None) -> Axes:
    """Plot a histogram of residuals under the standard normal density."""
    ax = _panel(ax, series.name, "Residual (standard deviations)", "Density")
    seen = series[np.isfinite(series)]
    ax.hist(
        seen, int(np.clip(np.sqrt(len(seen)) * 0.7, 5, 30)), density=True, color=_BLUE, alpha=0.6
    )
    z = np.linspace(-4, 4, 200)
    ax.plot(z, np.exp(-z * z / 2) / np.sqrt(2 * np.pi), color="black", label="Normal(0, 1)")
    return _legend(ax)


def pit(series: pd.Series, ax: Axes | None = None) -> Axes:
    """Plot a histogram of PITs, over the band that holds 95% of its bars if they are uniform."""
    ax = _panel(ax, series.name, "PIT of the day's count", "Days")
    days = series.count()
    noise = 1.96 * np.sqrt(days * 0.1 * 0.9)
    ax.axhspan(max(days / 10 - noise, 0), days / 10 + noise, color="0.85", linewidth=0)
    ax.hist(series.dropna(), bins=10, range=(0, 1), rwidth=0.85, color=_BLUE, alpha=0.7)
    return ax


def copula(pair: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Plot the empirical copula of two columns: a heat map of their ranks, white if independent."""
    if pair.shape[1] != 2 or not len(pair := pair.dropna()):
        raise ValueError("Give a DataFrame of two columns, with some rows that hold both.")
    # Ties are broken at random: in row order they would show a dependence that is not there.
    rng = np.random.default_rng(0)
    ranks = [np.lexsort([rng.random(len(pair)), x]).argsort() + 0.5 for x in pair.to_numpy().T]
    edges = np.linspace(0, 1, 11 if len(pair) >= 10_000 else 7)
    x, y = np.divide(ranks, len(pair))
    density = np.histogram2d(x, y, [edges, edges], density=True)[0]
    ax = _panel(ax, None, *(f"{_short(name)} (rank, 0 to 1)" for name in pair.columns))
    norm = TwoSlopeNorm(1, 0, max(2.0, density.max()))
    mesh = ax.pcolormesh(edges, edges, density.T, cmap="RdBu_r", norm=norm)
    ax.figure.colorbar(mesh, cax=ax.inset_axes((1.04, 0, 0.05, 1)), label="Density")
    ax.set_aspect("equal")
    return ax


def totals(series: pd.Series, ax: Axes | None = None, *, level: float = 0.995) -> Axes:
    """Plot a histogram of simulated totals, with their mean and their quantile at `level`."""
    ax = _panel(ax, series.name, "Claims in the period", "Share of paths")
    weights = np.full(len(series), 1 / len(series))
    ax.hist(series, _whole_bins(series), weights=weights, color=_BLUE, alpha=0.6)
    mean, var = series.mean(), np.quantile(series, level, method="inverted_cdf")
    ax.axvline(mean, ymax=0.85, color="black", label=f"Mean {mean:,.{int(mean < 100)}f}")
    ax.axvline(var, ymax=0.85, color=_RED, ls="--", label=f"{100 * level:g}% VaR {var:,.0f}")
    ax.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    ax.xaxis.set_major_formatter("{x:,.0f}")
    return _legend(ax)


def _report(fit: "Fit", forecast: "Forecast", check: "Check | None" = None) -> dict[str, Figure]:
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
        counts(fit.counts, name, ax).plot(expected, color=_RED, lw=0.6, alpha=0.8, label="GLM mean")
        _legend(ax)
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
    paths = forecast._with_total() if n > 1 else forecast.totals
    axes = grid("forecast", f"Forecast of {len(paths):,} paths", paths.shape[1], 2 + wide, 4.4)
    for name, ax in zip(paths, axes, strict=True):
        totals(paths[name], ax)
    return figures


def _panel(ax: Axes | None, title: object, xlabel: str, ylabel: str) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots()[1]
    if title is not None:
        ax.set_title(_short(title), parse_math=False)
    ax.set_xlabel(xlabel, parse_math=False)
    ax.set_ylabel(ylabel, parse_math=False)
    return ax


def _short(name: object) -> str:
    """Return a name on one line, with the middle of a long one left out."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(name))
    return text if len(text) <= 32 else f"{text[:18]}…{text[-13:]}"


def _position(names: list, name: object) -> int:
    if name not in names:
        raise ValueError(f"There is no {name!r} to plot: choose from {names}.")
    return names.index(name)


def _dated(ax: Axes) -> Axes:
    days = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S"]  # by the spacing of the ticks
    firsts = ["", "%b\n%Y", "%d %b\n%Y", "%d %b", "%H:%M", "%H:%M"]
    ax.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=8))
    ax.xaxis.set_major_formatter(
        ConciseDateFormatter(locator, formats=days, zero_formats=firsts, show_offset=False)
    )
    return ax


def _legend(ax: Axes, columns: int = 4) -> Axes:
    """Put the legend in a strip cleared for it above the data."""
    low, high = ax.get_ylim()
    room = 0.18 * -(-len(ax.get_legend_handles_labels()[1]) // columns)
    log = ax.get_yscale() == "log"
    ax.set_ylim(low, high * (high / low) ** room if log else high + room * (high - low))
    ax.legend(loc="upper left", ncols=columns, columnspacing=1, handlelength=1.4, **_LEGEND)
    return ax


def _whole_bins(values: ArrayLike) -> list[float]:
    """Return about 40 bins that each span the same number of whole counts."""
    low, high = np.min(values), np.max(values)
    width = np.ceil((high - low + 1) / 40)
    return np.arange(low - 0.5, high + width, width).tolist()

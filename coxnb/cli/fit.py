"""coxnb fit FILE --out DIR: estimates, a forecast and figures."""

import argparse
import json
import re
from pathlib import Path
from typing import Any

import coxnb

from ..base.limits import MAX_DAYS, MAX_PATHS, whole
from .inputs import add_reading_options, read
from .outputs import show, write

_TABLES = ["estimates", "exclusions", "ibnr", "forecast", "correlation", "decomposition"]
_SHOTS = 1e9  # that the forecast draws unless --paths asks for more


def add_command(commands: Any) -> None:
    """Add `coxnb fit` and its options."""
    fit = commands.add_parser(
        "fit",
        help="fit daily counts, and write estimates, a forecast and figures",
        allow_abbrev=False,
    )
    fit.set_defaults(run=_fit)
    add = fit.add_argument
    add("file", metavar="FILE", help="daily counts or claim records: CSV, TSV or xlsx")
    add("--out", required=True, type=Path, metavar="DIR", help="the folder for the results")
    add("--seed", type=int, default=1, help="default: 1")

    add = fit.add_argument_group("the model").add_argument
    add("--formula", help='terms of the exposure GLM; default: "weekday + month + trend"')
    add("--holidays", nargs="+", metavar="CODE", help="AU-NSW, or NSW=AU-NSW VIC=AU-VIC")
    add("--groups", help='a nested copula: auto, or brackets like "[[NSW, VIC], WA]"')
    add("--method", choices=["default", "paper"], default="default")
    add("--effort", type=float, default=1.0, help="multiplies the Monte Carlo budget")

    add = fit.add_argument_group("the forecast").add_argument
    add("--days", type=int, default=365, help="default: 365")
    add("--paths", type=int, help="default: 10,000, or fewer if shots are very many")
    add("--projected", action="store_true", help="use the GLM's future W, not the past average")
    add("--parameter-uncertainty", action="store_true", help="draw the parameters for each path")

    add_reading_options(fit)


def _fit(args: argparse.Namespace) -> None:
    import pandas as pd  # here, so that --help is instant

    from ..plots.report import report

    days = whole("--days", args.days, MAX_DAYS)
    paths = None if args.paths is None else whole("--paths", args.paths, MAX_PATHS)
    model = {
        "formula": args.formula,
        "holidays": _holidays(args.holidays),
        "groups": _groups(args.groups),
    }
    counts, delays, tables = read(args)
    inputs = [Path(name).resolve() for name in (args.file, args.policies) if name]
    if any(path.parent == args.out.resolve() and path.stem in _TABLES for path in inputs):
        raise ValueError(
            f"The results would overwrite an input in {args.out}. Choose another --out."
        )
    args.out.mkdir(parents=True, exist_ok=True)

    fit = coxnb.fit(
        counts, args.seed, delays=delays, method=args.method, effort=args.effort, **model
    )
    # Each result is written as soon as it exists, so that a later failure loses nothing.
    fit.save(args.out / "fit.coxnb")
    for name in _TABLES:  # an earlier run's must not pass for this one's
        (args.out / f"{name}.csv").unlink(missing_ok=True)
    print(repr(fit).split("\nWarning: ")[0])  # its warnings have gone to stderr
    write(args.out, estimates=fit.summary(), **tables)
    if delays is not None:
        show(
            args.out, "ibnr", "Claims incurred but not reported", fit.ibnr(seed=args.seed).summary()
        )

    paths = paths or int(max(100, min(10_000, _SHOTS / (days * fit.model.total_rate + 1))))
    forecast = fit.predict(
        days,
        paths,
        args.seed,
        exposure=fit.glm.predict(days) if args.projected else 1.0,
        parameter_uncertainty=args.parameter_uncertainty,
    )
    basis = (
        "projected exposure" if args.projected else "the past average exposure (see --projected)"
    )
    title = f"Claims in the next {days:,} days at {basis}, from {paths:,} paths"
    show(args.out, "forecast", title, forecast.summary().join(forecast.quantiles()))
    methods = ("pearson", "kendall", "spearman")
    correlation = pd.concat(
        {name: forecast.correlation(name) for name in methods}, names=["method"]
    )
    write(args.out, correlation=correlation.reset_index(allow_duplicates=True))
    write(args.out, decomposition=fit.filtered.decomposition().reset_index())
    for name, figure in report(fit, forecast).items():
        figure.savefig(args.out / f"{name}.png", dpi=120)
    print(f"\nTables, figures and the fit are in {args.out}")


def _holidays(words: list[str] | None) -> Any:
    if words is None or (len(words) == 1 and "=" not in words[0]):
        return words and words[0]
    if not all("=" in word for word in words):
        raise ValueError("--holidays takes one code, or SEGMENT=CODE for each segment.")
    return dict(word.rsplit("=", 1) for word in words)


def _groups(text: str | None) -> Any:
    """Read nested brackets. A name needs double quotes only if it holds a bracket or a comma."""
    if text in (None, "auto"):
        return text
    name = r'"(?:[^"\\]|\\.)*"|([^][,"\s](?:[^][,]*[^][,\s])?)'
    try:
        return json.loads(re.sub(name, lambda m: json.dumps(m[1]) if m[1] else m[0], str(text)))
    except json.JSONDecodeError:
        raise ValueError(
            f'--groups takes auto, or brackets like "[[A, B], C]", not {text}.'
        ) from None

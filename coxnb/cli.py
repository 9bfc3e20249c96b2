"""The command line: coxnb fit FILE --out DIR."""

import argparse
import json
import os
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import coxnb

from ._limits import MAX_DAYS, MAX_PATHS, whole

_SHARED = ["date", "segment", "dayfirst", "encoding", "sheet"]
_TABLE = ["count", "exposure", "missing", "decimal"]
_RECORDS = ["start", "end", "valuation"]
_RECORD_COLUMNS = [
    "reported",
    "catastrophe",
    "inception",
    "expiry",
    "premium",
    "sum_insured",
    "excess",
]
_TABLES = ["estimates", "exclusions", "ibnr", "forecast", "correlation", "decomposition"]
_SHOTS = 1e9  # that the forecast draws unless --paths asks for more


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    args = _parser().parse_args(arguments)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # a console may lack a name's letters
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda text, *_, **__: print(f"Warning: {text}", file=sys.stderr)
            _fit(args)
    except (ValueError, OSError) as error:
        print(f"coxnb: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        sys.stdout.flush()
        print("\ncoxnb: stopped", file=sys.stderr, flush=True)
        os._exit(130)  # Python's own shutdown, with numba loaded, can take a second
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="coxnb", description=str(coxnb.__doc__).splitlines()[0])
    parser.add_argument("--version", action="version", version=coxnb.__version__)
    fit = parser.add_subparsers(dest="command", required=True).add_parser(
        "fit",
        help="fit daily counts, and write estimates, a forecast and figures",
        allow_abbrev=False,
    )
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

    reading = fit.add_argument_group("reading the file, where coxnb asks you to choose")
    add = reading.add_argument
    for name in ("date", "segment"):
        add(f"--{name}", metavar="COLUMN")
    for name in ("count", "exposure"):
        add(f"--{name}", metavar="COLUMN", nargs="+")
    add("--missing", choices=["zero", "unobserved"], help="what an absent day or empty count means")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", help="a code page, such as cp1252")
    add("--sheet", help="the sheet of a workbook")
    add = reading.add_mutually_exclusive_group().add_argument
    add("--dayfirst", action="store_const", const=True, help="01/02/2024 is 1 February")
    add("--monthfirst", action="store_const", const=False, dest="dayfirst", help="it is 2 January")

    add = fit.add_argument_group(
        "records: any of these means FILE has one row a claim"
    ).add_argument
    add("--records", action="store_true")
    add("--policies", metavar="FILE", help="one row a policy, for the exposure")
    add("--start", metavar="DATE", help="the first day to count")
    add("--end", metavar="DATE", help="the last day to count")
    add("--valuation", metavar="DATE", help="allow for reporting delays, and estimate IBNR")
    for name in _RECORD_COLUMNS:
        add(f"--{name.replace('_', '-')}", metavar="COLUMN")
    return parser


def _fit(args: argparse.Namespace) -> None:
    import pandas as pd  # here, so that --help is instant

    days = whole("--days", args.days, MAX_DAYS)
    paths = None if args.paths is None else whole("--paths", args.paths, MAX_PATHS)
    model = {
        "formula": args.formula,
        "holidays": _holidays(args.holidays),
        "groups": _groups(args.groups),
    }
    counts, delays, tables = _read(args)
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
    _write(args.out, estimates=fit.summary(), **tables)
    if delays is not None:
        _show(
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
    _show(args.out, "forecast", title, forecast.summary().join(forecast.quantiles()))
    methods = ("pearson", "kendall", "spearman")
    correlation = pd.concat(
        {name: forecast.correlation(name) for name in methods}, names=["method"]
    )
    _write(args.out, correlation=correlation.reset_index(allow_duplicates=True))
    _write(args.out, decomposition=fit.filtered.decomposition().reset_index())
    for name, figure in coxnb.plots._report(fit, forecast).items():
        figure.savefig(args.out / f"{name}.png", dpi=120)
    print(f"\nTables, figures and the fit are in {args.out}")


def _read(args: argparse.Namespace) -> tuple[Any, Any, dict[str, Any]]:
    """Return the counts, any delays, and any table that reports on the reading."""

    def given(names: list[str]) -> dict[str, Any]:
        return {name: getattr(args, name) for name in names if getattr(args, name) is not None}

    of_records = given(_RECORDS + _RECORD_COLUMNS + ["policies"])
    if not (args.records or of_records):
        return coxnb.read_counts(args.file, **given(_SHARED + _TABLE)), None, {}
    if clash := given(_TABLE):
        raise ValueError(f"--{next(iter(clash))} is for a daily table, not for records. Drop it.")
    records = coxnb.read_records(args.file, **given(_SHARED), **of_records)
    print(f"Records\n{records.report.to_string(index=False)}\n")
    return records.counts, records.delays, {"exclusions": records.report}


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


def _show(folder: Path, name: str, title: str, table: Any) -> None:
    print(f"\n{title}; VaR and TVaR at 99.5%\n{table.round(1).to_string()}")
    _write(folder, **{name: table.reset_index()})


def _write(folder: Path, **tables: Any) -> None:
    for name, table in tables.items():
        text = table.map(_as_text).rename(columns=_as_text).to_csv(index=False)
        encoding = "utf-8" if text.isascii() else "utf-8-sig"  # a spreadsheet needs the mark
        (folder / f"{name}.csv").write_text(text, encoding, newline="")


def _as_text(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would take for a formula, number or date."""
    looks_like = (
        r"(?i)[\W\d_]|(true|false)$|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)\w*?\W*\d"
    )
    return f"'{cell}" if isinstance(cell, str) and re.match(looks_like, cell) else cell

"""The options that say how to read a file, and the reading of it."""

import argparse
from typing import Any

import coxnb

_SHARED = ["date", "segment", "dayfirst", "encoding", "sheet"]
_TABLE = ["count", "exposure", "missing", "decimal"]
_RECORDS = ["start", "end", "valuation", "bad_rows"]
_RECORD_COLUMNS = [
    "reported",
    "catastrophe",
    "inception",
    "expiry",
    "premium",
    "sum_insured",
    "excess",
]


def add_reading_options(command: argparse.ArgumentParser) -> None:
    """Add the options for tables and for records."""
    reading = command.add_argument_group("reading the file, where coxnb asks you to choose")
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

    add = command.add_argument_group(
        "records: any of these means FILE has one row a claim"
    ).add_argument
    add("--records", action="store_true")
    add("--policies", metavar="FILE", help="one row a policy, for the exposure")
    add("--start", metavar="DATE", help="the first day to count")
    add("--end", metavar="DATE", help="the last day to count")
    add("--valuation", metavar="DATE", help="allow for reporting delays, and estimate IBNR")
    add("--bad-rows", choices=["drop"], help="drop and report rows that cannot be used")
    for name in _RECORD_COLUMNS:
        add(f"--{name.replace('_', '-')}", metavar="COLUMN")


def read(args: argparse.Namespace) -> tuple[Any, Any, dict[str, Any]]:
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

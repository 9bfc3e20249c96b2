"""A table that is being read, and the account of what became of each of its rows."""

import numpy as np
import pandas as pd

from . import cells as _cells
from .dates import date_cells
from .headings import choice, option

DROP = option("bad_rows", "drop")


class Sieve:
    """The rows of a table that are still kept, the rules applied, and each column's role."""

    def __init__(self, name: str, table: object, bad_rows: str | None, decimal: str | None) -> None:
        choice("bad_rows", bad_rows, "drop")
        choice("decimal", decimal, ".", ",")
        self.decimal = decimal
        self.name, self.frame, self.lenient = name, _cells.flat(table), bad_rows == "drop"
        self.kept = np.ones(len(self.frame), bool)
        self.weights: np.ndarray | None = None  # how many claims or policies each row stands for
        self.roles: dict[str, list[str]] = {}
        self._lines: list[tuple[str, str, np.ndarray]] = []

    def use(self, role: str, names: list[str] | str | None) -> None:
        """Record the columns that play a role."""
        if names:
            self.roles[role] = [names] if isinstance(names, str) else names

    def drop(self, rule: str, column: object, bad: np.ndarray | bool, remedy: str = "") -> None:
        """Drop the rows that break a rule, and count them under it."""
        self._lines.append((rule, str(column or ""), np.flatnonzero(self.kept & bad)))
        self.kept &= np.logical_not(bad)
        if not self.kept.any():
            dropped = {rule: len(rows) for rule, _, rows in self._lines if len(rows)}
            why = f"Rows dropped: {dropped}. {remedy}" if dropped else "The table has no rows."
            raise ValueError(f"No {self.name} are left. {why}".strip())

    def reject(
        self, rule: str, column: pd.Series, bad: np.ndarray, cause: str, other: str = ""
    ) -> None:
        """Refuse the rows that break a rule, or drop them if the user has asked for that.

        `other` is a further remedy.
        """
        bad = self.kept & bad
        if not self.lenient:
            way_on = f", or leave out such rows with {DROP}" if (self.kept & ~bad).any() else ""
            _cells.refuse(column, bad, f"{cause}. Mend it{way_on}{other and f', or {other}'}")
        if bad.any():
            self.drop(rule, column.name, bad)

    def dates(self, role: str, names: list[str]) -> pd.Series:
        """Record the columns that hold a role's dates, and return their cells as one."""
        self.use(role, names)
        return date_cells(self.frame, names)

    def numbers(self, name: str, whole: bool) -> np.ndarray:
        """Return a column of numbers of claims or policies, rejecting the rows that hold none."""
        column, frame = self.frame[name], self.frame
        likely = _cells.decimal_mark(frame) or frame.attrs.get("coxnb_decimal")
        values = _cells.numbers(column, self.decimal, likely)
        bad = ~np.isfinite(values) | (values < 0) | (whole & (values != values.round()))
        self.reject("invalid number", column, bad, f"is not a number of {self.name}")
        return np.where(bad, 0, values)

    def weigh(self, name: str, whole: bool) -> None:
        """Take a column as the number of claims or policies that each row stands for."""
        self.weights = self.numbers(name, whole)

    def report(self) -> pd.DataFrame:
        """Return the number of rows that each rule dropped, and the number kept."""
        lines = [*self._lines, ("kept", "", np.flatnonzero(self.kept))]
        report = pd.DataFrame(
            [(self.name, rule, column, len(rows)) for rule, column, rows in lines],
            columns=["table", "rule", "column", "rows"],
        )
        if self.weights is not None:
            report["standing_for"] = [self.weights[rows].sum() for _, _, rows in lines]
        return report

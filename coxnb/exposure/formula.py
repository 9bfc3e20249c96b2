"""Formulas for the exposure GLM: the calendar's columns, and the terms that a formula may use.

patsy evaluates each term as Python. A formula can arrive in a saved fit, so every term is first
checked to be only arithmetic on columns and calls of the functions listed here.
"""

import ast
import math
import re
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd
import patsy
from patsy.build import _examine_factor_types, _factors_memorize
from patsy.parse_formula import parse_formula

from .terms import SPLINES, grouped, labels, spline, with_calendar

_MOST_TERMS, _MOST_COLUMNS = 500, 2000
_NUMPY = ["log", "log1p", "exp", "sqrt", "sin", "cos", "minimum", "maximum"]
_OWN = {"grouped": grouped, "spline": spline} | SPLINES | {n: getattr(np, n) for n in _NUMPY}
_FUNCTIONS = [*_OWN, "C", "I", "Q", "Treatment", "center", "standardize"]
_PLAIN = (ast.BinOp, ast.UnaryOp, ast.Compare, ast.List, ast.Tuple, ast.keyword, ast.Constant)
_SIGNS = (ast.operator, ast.unaryop, ast.cmpop, ast.Load)


def columns_used(formula: str, columns: Collection[str]) -> set[str]:
    """Return the columns that `formula` reads, and refuse it if it could do anything else."""
    used = {name for node in _nodes(formula) if (name := _column(node)) is not None}
    for name in sorted(used - {*columns, "pi"}):
        hint = ' Name a calendar: holidays="AU-NSW" (--holidays).' * (name == "holiday")
        raise ValueError(f"The formula's {name!r} is not among {list(columns)}.{hint}")
    return used & {*columns}


def check_levels(formula: str, table: pd.DataFrame) -> None:
    """Refuse a level in `grouped` that no segment has on any day: it is probably misspelt."""
    for node in _nodes(formula):
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "grouped" and node.args:
            table = with_calendar(table, table["date"].min(), None)
            if (name := _column(node.args[0])) in table:
                levels = {*labels(pd.Categorical(table[name]).categories)}
                named = " ".join(str(getattr(group, "value", "")) for group in node.args[1:])
                if unknown := sorted({*labels(named.split())} - levels):
                    raise ValueError(f"grouped() found no level {unknown} among {sorted(levels)}")


def _nodes(formula: str) -> list[ast.AST]:
    """Return the syntax of all the terms, less the names of the functions that they call."""
    try:
        _count_terms(parse_formula(formula))
        description = patsy.ModelDesc.from_formula(formula)
        codes = sorted({each.code for term in description.rhs_termlist for each in term.factors})
        nodes = [n for code in codes for n in _checked(ast.parse(code, mode="eval").body, code)]
    except (patsy.PatsyError, SyntaxError, AssertionError, TypeError, RecursionError) as error:
        raise ValueError(f'Cannot read the formula {formula!r:.200}. Try "weekday".') from error
    if description.lhs_termlist or patsy.INTERCEPT not in description.rhs_termlist:
        raise ValueError('Give only the terms, with the intercept left in: "weekday + trend".')
    return nodes


def _checked(node: ast.AST, code: str) -> Iterator[ast.AST]:
    """Yield a node and all within it, and refuse any that is not arithmetic or a listed call."""
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Call):
        function = ast.unparse(children.pop(0))
        if function not in _FUNCTIONS and function.removeprefix("np.") not in _NUMPY:
            raise ValueError(f"A formula cannot call {function}. It has {', '.join(_FUNCTIONS)}.")
    elif not isinstance(node, (ast.Name, *_PLAIN, *_SIGNS)) or _could_explode(node):
        raise ValueError(f"A formula is arithmetic on columns, and cannot hold {code!r}.")
    yield node
    for child in children:
        yield from _checked(child, code)


def _column(node: ast.AST) -> str | None:
    """Return the column that a name or a call of Q stands for."""
    if isinstance(node, ast.Call) and ast.unparse(node.func) == "Q":
        return str(getattr(node.args[0], "value", "")) if node.args else ""
    return node.id if isinstance(node, ast.Name) else None


def _count_terms(node: Any) -> int:
    """Return the most terms that a node of patsy's parse tree expands to, unless too many."""
    sizes = [_count_terms(inner) for inner in node.args] or [1]
    count = sum(sizes) * (node.type != ":") + math.prod(sizes) * (node.type in ("*", ":"))
    if node.type == "**":
        power = str(getattr(node.args[1].token, "extra", ""))
        orders = range(min(int(power), sizes[0]) if power.isdecimal() else 1)
        count = sum(math.comb(sizes[0], 1 + k) for k in orders)
    if count > _MOST_TERMS:
        raise ValueError(f"The formula has over {_MOST_TERMS} terms. Use fewer interactions.")
    return count


def _check_width(formula: str, data: pd.DataFrame, names: patsy.EvalEnvironment) -> None:
    """Count the design's columns from each factor's, before patsy builds anything of that size."""
    terms = patsy.ModelDesc.from_formula(formula).rhs_termlist
    factors = {factor for term in terms for factor in term.factors}
    states = _factors_memorize(factors, lambda: [data], names)
    widths, levels = _examine_factor_types(factors, states, lambda: [data], patsy.NAAction("raise"))
    widths |= {factor: len(found[0]) for factor, found in levels.items()}
    if (n := sum(math.prod(widths[f] for f in term.factors) for term in terms)) > _MOST_COLUMNS:
        raise ValueError(
            f"The formula has about {n:,} coefficients, and the limit is {_MOST_COLUMNS:,}. Use "
            "fewer interactions, and no factor with a level for each day."
        )


def _could_explode(node: ast.AST) -> bool:
    """Whether Python's unbounded integers, strings or lists could make this term enormous."""
    if not isinstance(node, ast.BinOp):
        return False
    if isinstance(node.op, ast.Pow | ast.LShift):
        return not any(isinstance(inner, ast.Name) for inner in ast.walk(node.left))
    sides = (getattr(side, "value", side) for side in (node.left, node.right))
    return any(isinstance(side, ast.List | ast.Tuple | str | bytes) for side in sides)


def design(formula: str, fitted: pd.DataFrame, rows: pd.DataFrame) -> tuple[pd.DataFrame, ...]:
    """Return the design matrices of the `fitted` rows, which set the levels, and of `rows`."""
    columns = [name for name in fitted if name not in ("date", "segment", "count", "observed")]
    used = sorted(columns_used(formula, columns))
    for name in used:
        empty = rows[name].isna() if name in rows else pd.Series(True, rows.index)
        if empty.any():
            row = rows[empty].iloc[0]
            raise ValueError(
                f"The formula uses {name!r}, which has no value for {row['segment']!r} on "
                f"{row['date']:%Y-%m-%d}. Fill it in (for a forecast, in the plan), or leave it "
                "out of the formula."
            )

    def plain(table: pd.DataFrame) -> pd.DataFrame:
        columns = {name: _plain(table[name], fitted[name], formula) for name in used}
        return pd.DataFrame(columns, table.index)

    names = patsy.EvalEnvironment([_OWN | {"np": np, "pi": np.pi}])
    try:
        with np.errstate(all="ignore"):
            _check_width(formula, data := plain(fitted), names)
            known = matrix = patsy.dmatrix(formula, data, names, "raise", "dataframe")
            if rows is not fitted:
                info = matrix.design_info
                matrix = patsy.build_design_matrices([info], plain(rows), "raise", "dataframe")[0]
    except patsy.PatsyError as error:
        raise ValueError(f"Cannot evaluate the formula: {error}") from error
    if not np.isfinite(matrix.to_numpy()).all():
        raise ValueError(f"The formula {formula!r} is infinite on some days: is it a log of 0?")
    return known, matrix


def _plain(values: pd.Series, fitted: pd.Series, formula: str) -> pd.Series:
    """Return a column in a type that patsy reads, and in which arithmetic does not overflow."""
    if isinstance(fitted.dtype, pd.CategoricalDtype):
        levels = fitted.cat.categories
        same = values.dtype == fitted.dtype and values.cat.categories.equals(levels)
        codes = values.cat.codes if same else _codes(values, levels)
        levels = levels if _is_typed(levels.dtype) else levels.map(str)
        return pd.Series(pd.Categorical.from_codes(codes, levels, fitted.cat.ordered), values.index)
    if not _is_typed(fitted.dtype):
        return values.astype(object).map(str).astype(object)
    if fitted.dtype.kind == "b":
        return values.astype(bool)
    if values.dtype.kind in "iu":
        # Whole numbers name the levels of a factor, and only they take bitwise operators.
        factor = rf"\b(C|grouped)\([^)]*{re.escape(str(values.name))}|[&|^~]|<<|>>"
        return values.astype(np.int64 if re.search(factor, formula) else float)
    return values.astype(float) if values.dtype.kind == "f" else values


def _codes(values: pd.Series, levels: pd.Index) -> np.ndarray:
    """Return the position among `levels` of each value, which may be of another type."""
    position = {label: k for k, label in enumerate(labels(levels))}
    if unknown := {*labels(values)} - {*position}:
        raise ValueError(f"{values.name!r} has no level {min(unknown)!r}: use {list(position)}.")
    return labels(values).map(position).to_numpy()


def _is_typed(dtype: Any) -> bool:
    """Whether values keep their type in a formula and in a saved fit. All others are text."""
    return dtype.kind in "biufmM" or isinstance(dtype, pd.IntervalDtype)

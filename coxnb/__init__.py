"""Multivariate Cox processes with dependent shot noise intensities, for daily claim counts.

The method is that of Avanzi, Taylor, Wong and Yang, arXiv:2004.11169. Data flow one way::

    table -> exposure -> margins -> copula -> filtered intensity -> checks, forecast

The public interface is what `dir(coxnb)` lists. Each name loads on first use, so import is quick.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_MODULES = ["datasets", "explorers", "plots", "reference"]
_NAMES = {
    "_limits": ["CoxnbWarning"],
    "checks": ["Check", "check"],
    "copula": ["Clayton", "NestedClayton"],
    "delays": ["Delays"],
    "exposure": ["Exposure", "compare_formulas", "fit_exposure"],
    "filtering": ["Filtered", "filter_intensity"],
    "fitting": ["fit"],
    "forecast": ["Forecast"],
    "matching": ["match_moments"],
    "model": ["Model", "Moments"],
    "reading": ["read_counts"],
    "portfolio": ["synthetic_records"],
    "records": ["Records", "read_records"],
    "result": ["Fit"],
    "saving": ["load"],
    "shotnoise": ["ShotNoise"],
    "simulation": ["Simulation"],
    "studies": ["recovery_study"],
    "table": ["as_counts"],
    "trajectory": ["Trajectory", "merge_trajectories"],
}
_HOME = {name: module for module, names in _NAMES.items() for name in names}
__all__ = [*_HOME, "datasets"]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f".{name}", __name__)
    if name in _HOME:
        return getattr(import_module(f".{_HOME[name]}", __name__), name)
    raise AttributeError(f"module 'coxnb' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*_HOME, *_MODULES]

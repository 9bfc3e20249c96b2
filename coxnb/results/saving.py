"""Saving and loading a fit: one JSON document in a zip archive. docs/saving.md gives the format."""

import json
import os
import secrets
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..estimation.fitted import Fitted
from ..estimation.solution import parameter_values
from ..exposure.formula import columns_used
from ..exposure.glm import Exposure
from ..model.copula import Clayton, Copula, NestedClayton
from ..model.cox import Model
from ..model.shotnoise import ShotNoise
from ..reading.delays import Delays
from ..reading.table import as_counts

_VERSION = 1
_MEMBER = "fit.json"
_MAX_BYTES = 500_000_000
_DAMAGE = (
    ArithmeticError,
    AttributeError,
    EOFError,
    LookupError,
    RuntimeError,
    TypeError,
    ValueError,
)


def save(fit: Fitted, path: str | os.PathLike[str]) -> None:
    """See `Fit.save`. An existing file is replaced only once the new one is whole."""
    glm, delays = fit.glm, fit.delays
    document = {
        "format": "coxnb fit",
        "version": _VERSION,
        "versions": fit.versions,
        "settings": fit.settings,
        "warnings": fit.warnings,
        "counts": _pack(glm.counts),
        "glm": {
            "formula": glm.formula,
            "holidays": glm.holidays,
            "terms": list(glm.coefficients.index),
            **{
                name: _list(getattr(glm, name))
                for name in ("weights", "coefficients", "aic", "scale")
            },
        },
        "delays": delays
        and {
            "valuation": f"{delays.valuation:%Y-%m-%d}",
            "reported": delays.reported.to_dict("list"),
            "at_risk": delays.at_risk.to_dict("list"),
        },
        "model": _pack_model(fit.model),
        "start": _pack_model(fit.start),
        "summary": _pack(fit.summary()),
        "trace": _pack(fit.trace),
        "convergence": _pack(fit.convergence),
        "covariance": _list(fit.covariance),
        "closing": _list(fit.closing),
    }
    text, path = json.dumps(document, allow_nan=False), Path(path)
    if len(text) > _MAX_BYTES:
        raise ValueError("The fit is too large to save: drop the table's unused columns first.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {path}: make the folder {path.parent} first.")
    partial = path.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        with partial.open("xb") as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
                archive.writestr(_MEMBER, text)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def read(path: str | os.PathLike[str]) -> Fitted:
    """See `coxnb.load`."""
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive, archive.open(_MEMBER) as member:
                document = json.loads(member.read(_MAX_BYTES + 1))
            if document["format"] != "coxnb fit" or document["version"] < 1:
                raise ValueError("it is of another format")
            if document["version"] <= _VERSION:
                return _unpack_fit(document)
        except (*_DAMAGE, OSError, zipfile.BadZipFile, zlib.error) as error:
            raise ValueError(
                f"{path} is damaged, or is not a fit that coxnb saved ({error}). "
                "Restore it from a copy, or fit and save again."
            ) from error
    raise ValueError(
        f"{path} has format version {document['version']}, from a newer coxnb; this one reads up "
        f"to version {_VERSION}. Upgrade coxnb."
    )


def _unpack_fit(document: dict[str, Any]) -> Fitted:
    model, glm, delays = unpack_model(document["model"]), document["glm"], document["delays"]
    counts, segments = _unpack(document["counts"]), model.arrays.index
    if set(
        as_counts(counts[["date", "segment", "count", "exposure"]], missing="unobserved")["segment"]
    ) != set(segments):
        raise ValueError("its counts and its model have different segments")
    columns_used(glm["formula"], [*counts, "weekday", "month", "trend", "season", "holiday"])
    dates = pd.date_range(counts["date"].min(), counts["date"].max(), name="date")
    size = len(parameter_values(model))
    return Fitted(
        model=model,
        start=unpack_model(document["start"]),
        glm=Exposure(
            counts,
            glm["formula"],
            dict(glm["holidays"]),
            pd.DataFrame(glm["weights"], dates, segments, float),
            pd.DataFrame(glm["coefficients"], pd.Index(glm["terms"], name="term"), segments, float),
            pd.Series(glm["aic"], segments, float),
            pd.Series(glm["scale"], segments, float),
        ),
        delays=delays
        and Delays(
            delays["valuation"],
            *(pd.DataFrame(delays[name]).rename_axis("delay") for name in ("reported", "at_risk")),
        ),
        closing=model.arrays.checked(document["closing"]).reshape(
            len(document["closing"]), len(segments)
        ),
        trace=_unpack(document["trace"]),
        convergence=_unpack(document["convergence"]),
        warnings=tuple(map(str, document["warnings"])),
        settings={name: document["settings"][name] for name in ("method", "seed", "effort")},
        versions=dict(document["versions"]),
        _summary=_unpack(document["summary"]),
        _covariance=np.array(document["covariance"], dtype=float).reshape(size, size),
    )


def _list(values: Any) -> list[Any]:
    """Return nested lists of numbers, with None for any that JSON cannot hold."""
    values = np.asarray(values, dtype=float)
    cells = values.astype(object)
    cells[~np.isfinite(values)] = None
    return cells.tolist()


def _pack(frame: pd.DataFrame) -> list[dict[str, Any]]:
    columns = []
    for name, values in frame.items():
        kind = {"M": "date", "f": "float", "i": "int", "u": "int", "b": "bool"}.get(
            values.dtype.kind
        )
        if kind in ("int", "bool") and values.isna().any():
            kind = "float"
        cells = _list(values) if kind == "float" else values.tolist()
        if kind in ("date", None):
            cells = [None if pd.isna(cell) else str(cell) for cell in cells]
        columns.append({"name": name, "type": kind or "text", "values": cells})
    return columns


def _unpack(columns: list[dict[str, Any]]) -> pd.DataFrame:
    def series(kind: str, values: list[Any]) -> pd.Series:
        if kind == "date":
            return pd.Series(pd.to_datetime(values, format="ISO8601")).dt.as_unit("us")
        types = {"float": float, "int": np.int64, "bool": bool, "text": None}
        return pd.Series(values, dtype=types[kind])

    return pd.DataFrame({c["name"]: series(c["type"], c["values"]) for c in columns})


def _pack_model(model: Model) -> dict[str, Any]:
    def pack(copula: Any) -> Any:
        if isinstance(copula, NestedClayton):
            return {"delta": copula.delta, "members": [pack(inner) for inner in copula.members]}
        return {"delta": copula.delta} if isinstance(copula, Clayton) else copula

    margins = {name: vars(margin) for name, margin in model.margins.items()}
    return {"margins": margins, "copula": pack(model.copula)}


def unpack_model(packed: dict[str, Any]) -> Model:
    def unpack(copula: Any) -> Copula:
        if not isinstance(copula, dict):
            return copula
        if "members" not in copula:
            return Clayton(copula["delta"])
        members: list[Any] = [unpack(inner) for inner in copula["members"]]
        return NestedClayton(copula["delta"], members)

    margins = {name: ShotNoise(**margin) for name, margin in packed["margins"].items()}
    return Model(margins, unpack(packed["copula"]))

"""The built-in learners' models as plain JSON data. Only the kinds listed here are ever built.

Saved policies rely on these kinds' names and fields, and on what each one predicts.
"""

import math
from dataclasses import fields
from typing import Any

import numpy as np

from raydesign.learners.auto import AutoModel, WeightedUplift
from raydesign.learners.basis import Basis
from raydesign.learners.boosted import Constant, Steps, Trees, load_xgboost
from raydesign.learners.fitting import ConstantUplift
from raydesign.learners.interactions import Factors, Interactions
from raydesign.learners.metalearners import AtArm, ModelPerArm
from raydesign.learners.regressions import LinearUplift, LogisticUplift, ProportionalUplift, Ridge

SAVED_LEARNERS = ("auto", "t", "s", "risk", "linear", "difference")
_KINDS: dict[str, type] = {
    "additive": AutoModel,
    "weighted": WeightedUplift,
    "basis": Basis,
    "interactions": Interactions,
    "factors": Factors,
    "per arm": ModelPerArm,
    "at arm": AtArm,
    "constant": Constant,
    "trees": Trees,
    "steps": Steps,
    "ridge": Ridge,
    "logistic uplift": LogisticUplift,
    "linear uplift": LinearUplift,
    "proportional uplift": ProportionalUplift,
    "constant uplift": ConstantUplift,
}
_NAMES = {kind: name for name, kind in _KINDS.items()}
_TYPES = ("float32", "float64", "int64")


def to_data(part: Any) -> Any:
    if isinstance(part, np.ndarray):
        kind = "int64" if part.dtype.kind in "iu" else part.dtype.name
        return {"kind": kind, "shape": part.shape, "values": part.ravel().tolist()}
    if type(part) in _NAMES:
        own = {each.name: to_data(getattr(part, each.name)) for each in fields(part)}
        return {"kind": _NAMES[type(part)], **own}
    if isinstance(part, list):
        return list(map(to_data, part))
    if hasattr(part, "save_raw"):
        return {"kind": "xgboost", "json": part.save_raw("json").decode()}
    if part == math.inf:
        return {"kind": "infinity"}
    return part.item() if isinstance(part, np.generic) else part


def from_data(data: Any, width: int) -> Any:
    """Raises a KeyError, TypeError or ValueError for what `to_data` would not have given."""
    if isinstance(data, list):
        return [from_data(each, width) for each in data]
    if not isinstance(data, dict):
        return data
    if (kind := data["kind"]) in _TYPES:
        return np.array(data["values"], dtype=kind).reshape(data["shape"])
    if kind == "xgboost":
        return load_xgboost().Booster({"nthread": 1}, model_file=bytearray(data["json"].encode()))
    if kind == "infinity":
        return math.inf
    own = {key: from_data(value, width) for key, value in data.items() if key != "kind"}
    if not _is_in_bounds(part := _KINDS[kind](**own), width):
        raise ValueError(f"its {kind} do not fit its features")
    return part


def _is_in_bounds(part: Any, width: int) -> bool:
    """The compiled kernels check no index."""
    if isinstance(part, Basis):
        shapes = part.centre.shape == part.scale.shape == part.feature.shape
        fits = shapes and part.width == width and part.start.shape == part.length.shape
        return fits and _is_below(part.feature, width)
    if isinstance(part, Factors):
        shapes = part.source.shape == part.shift.shape == part.centre.shape == part.scale.shape
        return shapes and _is_below(part.source, width + 1)
    if isinstance(part, Steps):
        shapes = part.columns.shape == part.thresholds.shape == part.heights.shape
        return shapes and _is_below(part.columns, width)
    if isinstance(part, WeightedUplift):
        return part.weights.shape == (len(part.models),)
    if isinstance(part, AutoModel):
        return part.coefficients.shape[1:] == (len(part.basis.feature) + 1,)
    return True


def _is_below(indices: np.ndarray, limit: int) -> bool:
    return bool(np.all((indices >= 0) & (indices < limit)))

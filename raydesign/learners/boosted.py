"""Boosted trees with the paper's settings."""

import json
from dataclasses import dataclass
from types import ModuleType
from typing import Any, Protocol

import numpy as np
from scipy.special import expit, logit

from raydesign.core.compiled import kernel
from raydesign.core.direction import OutcomeType
from raydesign.core.errors import RaydesignError
from raydesign.core.types import Floats, Ints
from raydesign.learners.blocks import BLOCK, single

MAX_TREES = 400
PATIENCE = 50
VALIDATION_SHARE = 0.2
_MIN_ROWS = 5


class OutcomeModel(Protocol):
    def predict(self, features: Floats) -> Floats:
        """The mean outcome of each row."""


@dataclass(frozen=True)
class Constant:
    value: float

    def predict(self, features: Floats) -> Floats:
        return np.full(len(features), self.value)


@dataclass(frozen=True)
class Trees:
    booster: Any
    centre: float
    scale: float

    def predict(self, features: Floats) -> Floats:
        return np.asarray(self.centre + self.scale * self.booster.inplace_predict(features))


@dataclass(frozen=True)
class Steps:
    """A sum of depth-1 trees, as the distinct steps that they take: far fewer than the trees."""

    base: float
    columns: Ints
    thresholds: Floats
    heights: Floats
    logistic: bool

    @staticmethod
    def of(trees: Trees, start: float, logistic: bool) -> "Steps":
        model = json.loads(trees.booster.save_raw("json"))["learner"]["gradient_booster"]["model"]
        steps: dict[tuple[int, float], float] = {}
        for tree in model["trees"]:
            values = tree["split_conditions"]  # A leaf's entry is its value.
            if len(values) == 1:
                start += values[0]
                continue
            below, above = values[tree["left_children"][0]], values[tree["right_children"][0]]
            split = (tree["split_indices"][0], values[0])
            start += below
            steps[split] = steps.get(split, 0.0) + above - below
        return Steps(
            trees.centre + trees.scale * start,
            np.array([column for column, _ in steps], dtype=np.int64),
            np.array([threshold for _, threshold in steps], dtype=np.float32),
            trees.scale * np.array(list(steps.values()), dtype=np.float32),
            logistic,
        )

    def predict(self, features: Floats) -> Floats:
        margin = _sum_steps(single(features), self.columns, self.thresholds, self.heights)
        if not self.logistic:
            return self.base + margin.astype(np.float64)
        return np.asarray(expit(margin + np.float32(self.base)))


@kernel("f4:: i8: f4: f4:")
def _sum_steps(rows: Floats, columns: Ints, thresholds: Floats, heights: Floats) -> Floats:
    """Transposes a block at a time, so that each step is a SIMD compare and add."""
    total = np.empty(len(rows), dtype=np.float32)
    block = np.zeros((rows.shape[1], BLOCK), dtype=np.float32)
    sums = np.empty(BLOCK, dtype=np.float32)
    used = np.unique(columns)
    for start in range(0, len(rows), BLOCK):
        count = min(BLOCK, len(rows) - start)
        for column in used:
            source, target = rows[start : start + count, column], block[column]
            for row in range(count):
                target[row] = source[row]
        sums[:] = 0
        for step in range(len(columns)):
            values, threshold, height = block[columns[step]], thresholds[step], heights[step]
            for row in range(BLOCK):
                sums[row] += height if values[row] >= threshold else np.float32(0)
        total[start : start + count] = sums[:count]
    return total


def load_xgboost() -> ModuleType:
    try:
        import xgboost  # Slow to import, and ATE analyses never need it.
    except Exception as error:  # Its own errors cannot be named without it.
        cause = str(error).strip().rpartition("\n")[2]
        raise RaydesignError(
            "XGBoost cannot be loaded. On macOS run `brew install libomp`, and elsewhere install "
            "XGBoost again, on every node. The learners risk and linear work without it. "
            f"({type(error).__name__}: {cause:.300})"
        ) from error
    return xgboost


def boost(
    features: Floats,
    outcome: Floats,
    parameters: dict[str, Any],
    rng: np.random.Generator,
    margin: Floats | None = None,
    patience: int = PATIENCE,
) -> tuple[Any, int]:
    """A booster and its best number of trees, by early stopping on a fifth of the rows."""
    xgboost = load_xgboost()
    # Every fifth row in order of outcome: a split that is stratified even for a rare outcome.
    order = rng.permutation(len(outcome))
    order = order[np.argsort(outcome[order], kind="stable")]
    held_out = np.arange(len(order)) % round(1 / VALIDATION_SHARE) == 2
    training, validation = (
        xgboost.DMatrix(
            features[rows],
            outcome[rows],
            base_margin=None if margin is None else margin[rows],
            nthread=1,
        )
        for rows in (order[~held_out], order[held_out])
    )
    settings = {"nthread": 1, "verbosity": 0, "seed": int(rng.integers(2**31)), **parameters}
    booster = xgboost.Booster(settings, [training, validation])
    # It would check the columns' names, which we do not use, at every tree: a third of the time.
    vars(booster)["_assign_dmatrix_features"] = lambda data: None
    # By hand, since `xgboost.train`'s callbacks cost more than a small sample's trees.
    best_trees, best_error = 0, np.inf
    for trees in range(1, MAX_TREES + 1):
        booster.update(training, trees - 1)
        error = float(booster.eval_set([(validation, "held-out")]).rpartition(":")[2])
        if error < best_error:
            best_trees, best_error = trees, error
        elif trees - best_trees >= patience:
            break
    return booster, best_trees


def fit_trees(
    features: Floats, outcome: Floats, binary: bool, depth: int, rng: np.random.Generator
) -> Trees:
    """A continuous outcome is standardised, since xgboost's least gain to split has no units."""
    centre, scale = (0.0, 1.0) if binary else (float(outcome.mean()), float(outcome.std()))
    parameters = {
        "objective": "binary:logistic" if binary else "reg:squarederror",
        "eval_metric": "rmse",
        "max_depth": depth,
        "base_score": float(outcome.mean()) if binary else 0.0,
    }
    booster, trees = boost(features, (outcome - centre) / scale, parameters, rng)
    return Trees(booster[:trees], centre, scale)


def fit_outcome_model(
    features: Floats,
    outcome: Floats,
    outcome_type: OutcomeType,
    depth: int,
    rng: np.random.Generator,
) -> OutcomeModel:
    """Too few rows, or one value only, give that mean everywhere."""
    if len(outcome) < _MIN_ROWS or outcome.min() == outcome.max():
        return Constant(float(outcome.mean()))
    binary = outcome_type == "binary"
    trees = fit_trees(features, outcome, binary, depth, rng)
    if depth > 1:
        return trees
    return Steps.of(trees, float(logit(outcome.mean())) if binary else 0.0, binary)

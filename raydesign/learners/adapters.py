"""Users' objects as learners, whether they follow our conventions or scikit-learn's."""

import copy
import inspect
from dataclasses import dataclass
from typing import Any

import numpy as np

from raydesign.core.errors import RaydesignError
from raydesign.core.plugins import adopt
from raydesign.core.problem import Problem
from raydesign.core.sample import Sample
from raydesign.core.types import Floats, Ints
from raydesign.learners.base import Learner, UpliftModel
from raydesign.learners.metalearners import EstimatorLearner, UpliftEstimator


def as_learner(thing: Any, name: str) -> Learner:
    """What `fit` takes tells the conventions apart, since either kind may have `predict`."""
    fit = getattr(thing, "fit", None)
    if not callable(fit):
        if hasattr(thing, "estimate_ate"):
            return adopt(Learner, thing)
        raise RaydesignError(f"The learner {name!r} has neither a fit nor an estimate_ate method.")
    if not hasattr(thing, "predict") and not hasattr(thing, "predict_proba"):
        return adopt(Learner, thing)
    if _takes(fit, None, y=None, treatment=None) and not _takes(fit, None, None):
        return UpliftEstimator(thing)
    if _is_ours(fit) and _takes(getattr(thing, "predict", None), None, None):
        return _fitting_copies(thing)
    if _takes(fit, None, None):
        return EstimatorLearner(thing)
    raise RaydesignError(
        f"The learner {name!r} needs fit(X, y) and predict(X), or else fit(sample, problem, rng) "
        "and predict(features, cells)."
    )


def _takes(function: Any, *arguments: None, **keywords: None) -> bool:
    try:
        inspect.signature(function).bind(*arguments, **keywords)
    except TypeError:
        return False
    except ValueError:  # Compiled code may have no signature.
        return len(arguments) == 2 and not keywords
    return True


def _is_ours(fit: Any) -> bool:
    """It needs three arguments or, if some have defaults, goes by our name for the first."""
    if not _takes(fit, None, None, None):
        return False
    return not _takes(fit, None, None) or "sample" in inspect.signature(fit).parameters


@dataclass(frozen=True)
class _Model:
    """Never false, as a user's model with a length may be."""

    model: Any

    def predict(self, features: Floats, cells: Ints) -> Floats:
        return np.asarray(self.model.predict(features, cells))


def _fitting_copies(thing: Any) -> Learner:
    """A learner that is its own model would otherwise lose one fit to the next."""

    def fit(sample: Sample, problem: Problem, rng: np.random.Generator) -> UpliftModel:
        model = (fresh := copy.deepcopy(thing)).fit(sample, problem, rng)
        return _Model(fresh if model is None else model)

    learner = copy.copy(adopt(Learner, thing))
    vars(learner)["fit"] = fit
    return learner

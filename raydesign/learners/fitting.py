"""Fit the chosen learner to a study, and turn its faults into messages."""

import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from raydesign.core.arms import require_arms_within
from raydesign.core.errors import RaydesignError
from raydesign.core.problem import Problem
from raydesign.core.sample import Sample
from raydesign.core.types import Floats, Ints
from raydesign.inference.aipw import effect_bounds
from raydesign.learners.base import effects_by, uplift_by
from raydesign.learners.registry import learner_named

Predict = Callable[[Floats, Ints], Floats]


class UpliftFitter:
    def __init__(
        self, name: str, problem: Problem, outcome_range: tuple[float, float] | None = None
    ) -> None:
        if not isinstance(name, str):
            raise RaydesignError("`learner` takes a name, such as 'linear' or 'module:Class'.")
        self.name, self._problem = name, problem
        self._bounds = effect_bounds(problem.outcome_type, outcome_range)
        with self._explained():
            self._learner = learner_named(name)
        require_arms_within(self._learner.most_arms, problem.arms, f"The learner {name!r}")

    def fit(self, sample: Sample, rng: np.random.Generator) -> Predict:
        """A learner that offers only the average effect predicts that for everybody."""
        with self._explained():
            model = self._learner.fit(sample, self._problem, rng)
            effects = None if model else effects_by(self._learner, sample, self._problem, rng)
            if model is None and effects is None:
                raise ValueError("it gives neither a model nor an average effect")

        def predict(features: Floats, cells: Ints) -> Floats:
            with self._explained():
                if model is None:
                    uplift = np.tile([each.estimate for each in effects or ()], (len(cells), 1))
                else:
                    uplift = uplift_by(model, features, cells, self._problem.arms)
                if not np.isfinite(uplift).all():
                    raise ValueError("predicted uplift must be finite")
                return np.asarray(uplift.clip(*self._bounds), dtype=np.float32)

        return predict

    def fit_and_predict(self, rng: np.random.Generator) -> Callable[[Sample, Sample], Floats]:
        """Fits to the first sample, and gives the uplift of the second."""
        return lambda known, new: self.fit(known, rng)(new.features, new.cell)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except RaydesignError:
            raise
        except Exception as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            raise RaydesignError(
                f"The learner {self.name!r} failed. {type(error).__name__}: {error} (in"
                f" {frame.name}, line {frame.lineno}). The study is unchanged."
            ) from error

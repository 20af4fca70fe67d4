"""A fitted map from encoded features to latent space, in plain NumPy."""

from dataclasses import dataclass

import numpy as np

from raydesign.core.types import Floats

_ROWS_IN_CACHE = 1024


@dataclass(frozen=True)
class Encoder:
    """Dense layers as (weights, bias), with a ReLU between them."""

    layers: tuple[tuple[Floats, Floats], ...]

    @staticmethod
    def identity(width: int) -> "Encoder":
        return Encoder(((np.eye(width), np.zeros(width)),))

    @property
    def dim(self) -> int:
        return len(self.layers[-1][1])

    def __call__(self, features: Floats) -> Floats:
        """In float64, so that the batch size or the machine cannot tip a row into another cell."""
        latent = np.empty((len(features), self.dim))
        for start in range(0, len(features), _ROWS_IN_CACHE):
            values = features[start : start + _ROWS_IN_CACHE].astype(np.float64)
            for depth, (weights, bias) in enumerate(self.layers):
                if depth:
                    np.maximum(values, 0, out=values)
                values = values @ weights
                values += bias
            latent[start : start + _ROWS_IN_CACHE] = values
        return latent

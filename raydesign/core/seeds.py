"""Randomness as a pure function of one seed.

Stored studies depend on these exact values, so none of the functions may ever change its output.
"""

import hashlib

import numpy as np
from numpy.typing import NDArray

from raydesign.core.types import Floats, Ints

GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def derive(seed: int, *labels: str | int) -> int:
    """An independent 63-bit seed for the purpose that the labels name."""
    text = "\x1f".join(str(part) for part in (seed, *labels))
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest(), "big") >> 1


def stream(seed: int, *labels: str | int) -> np.random.Generator:
    return np.random.default_rng(derive(seed, *labels))


class BatchStreams:
    """One stream per batch, named by how many units were assigned before it.

    Jumping one generator is several times cheaper than making a new one for each sequential pick.
    """

    def __init__(self, seed: int) -> None:
        self._bits = np.random.PCG64DXSM(derive(seed, "batches"))
        self._origin = self._bits.state
        self._generator = np.random.Generator(self._bits)

    def at(self, assigned: int) -> np.random.Generator:
        self._bits.state = self._origin
        self._bits.advance((assigned * 0x9E3779B97F4A7C15F39CC0605CEDC835) % (1 << 128))
        return self._generator


def mix(values: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The SplitMix64 finaliser."""
    values = (values ^ (values >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    values = (values ^ (values >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return values ^ (values >> np.uint64(31))


def keyed(seed: int, ids: Ints) -> NDArray[np.uint64]:
    return mix(ids.astype(np.uint64) * GOLDEN + np.uint64(seed))


def uniform_of(seed: int, ids: Ints) -> Floats:
    """A number in [0, 1) for each id, whatever the other ids are."""
    return (keyed(seed, ids) >> np.uint64(11)) * 2.0**-53

"""How many paths a simulation draws, and from what numbers."""

import copy
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from ratesfw.foundation.arrays import Floats, flag, whole_number

MOST_PATHS = 100_000_000
_USUAL_SCRAMBLES, _FEWEST_SCRAMBLES = 16, 8
_SMALLEST_SCRAMBLE, _LARGEST_SCRAMBLE = 256, 16_384


class Sampling(NamedTuple):
    """Sobol points come in *scrambles*: independent sets of paths, which are each a power of two in size."""

    paths: int = 50_000
    seed: int = 0
    sobol: bool = False

    @classmethod
    def of(cls, paths: int, seed: int, sobol: bool) -> "Sampling":
        pairs = (whole_number(paths, "paths", 4, MOST_PATHS) + 1) // 2
        return cls(2 * pairs, whole_number(seed, "seed", 0, 2**128), flag(sobol, "sobol"))

    @property
    def scramble_size(self) -> int:
        size = 1 << max((self.paths // _USUAL_SCRAMBLES).bit_length() - 1, 0)
        return min(max(size, _SMALLEST_SCRAMBLE), _LARGEST_SCRAMBLE)

    @property
    def scrambles(self) -> int:
        return max(-(-self.paths // self.scramble_size), _FEWEST_SCRAMBLES)

    def generators(self, paths_to_learn_from: int = 0) -> Iterator[np.random.Generator]:
        """One for each scramble; or for enough other scrambles to learn a rule of exercise from."""
        count = -(-paths_to_learn_from // self.scramble_size) or self.scrambles
        for scramble in range(count):
            key = int(paths_to_learn_from > 0), scramble
            yield np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))


class Sampled:
    """What the engines that simulate have in common."""

    _sampling: Sampling

    @property
    def sampling(self) -> Sampling:
        return self._sampling

    @property
    def paths(self) -> int:
        return self._sampling.paths

    @property
    def seed(self) -> int:
        return self._sampling.seed

    @property
    def sobol(self) -> bool:
        return self._sampling.sobol

    def with_paths(self, paths: int = 50_000, seed: int = 0, *, sobol: bool | None = None) -> Self:
        """An engine with the same settings on other paths. They are Sobol's if its own are, unless `sobol` says."""
        twin = copy.copy(self)
        twin._sampling = Sampling.of(paths, seed, self.sobol if sobol is None else sobol)
        return twin


def standard_error(by_scramble: Floats) -> Floats:
    """Of the means along the last axis."""
    return np.asarray(by_scramble.std(axis=-1, ddof=1) / np.sqrt(by_scramble.shape[-1]))

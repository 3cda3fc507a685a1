"""Integrating over the few days between a rate's fixing and the exercise date after it.

A grid holds the state on one of the two days, and a normal *shock* leads to the other. For a swap that shock is a small
part of the gain from exercise, and three values of it are enough. For a floater or a basis swap it may be all of it.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ratesfw.foundation.arrays import Floats
from ratesfw.numerics.laws import density
from ratesfw.numerics.quadrature import hermite_nodes

T = TypeVar("T")

_SMALL, _LARGE = 0.2, 0.7  # the deviation that the shock gives the gain, over that from the grid's state
_EVENLY_SPACED = np.linspace(-4.8, 4.8, 25)  # which suit a kink better than Gauss's nodes do


class Outcome(NamedTuple, Generic[T]):
    chance: float
    gain: Floats  # by node
    rest: T


def outcomes(given_shock: Callable[[float], tuple[Floats, T]], probabilities: Floats) -> list[Outcome[T]]:
    """The gain, and whatever else `given_shock` returns, at as many values of the shock as its size calls for."""

    def on(shocks: Floats, chances: Floats) -> list[Outcome[T]]:
        return [Outcome(chance, *given_shock(shock)) for shock, chance in zip(shocks, chances, strict=True)]

    shocks, chances = hermite_nodes(3)
    low, middle, high = few = on(shocks, chances)
    by_shock = np.sqrt(probabilities @ (high.gain - low.gain) ** 2) / abs(shocks[2] - shocks[0])
    by_state = np.sqrt(probabilities @ (middle.gain - probabilities @ middle.gain) ** 2)
    if by_shock <= _SMALL * by_state:
        return few
    if by_shock <= _LARGE * by_state:
        return on(*hermite_nodes(11))
    return on(_EVENLY_SPACED, density(_EVENLY_SPACED) / density(_EVENLY_SPACED).sum())

"""Quotes that a move of rates does not simply add to."""

import math
from collections.abc import Callable

import QuantLib as ql


class BasisQuote(ql.SimpleQuote):  # type: ignore[misc]
    """A spread between two curves, which stays as it is when all rates move together."""


class DiscountQuote(ql.SimpleQuote):  # type: ignore[misc]
    """A discount factor. Risk and scenarios move its continuous zero rate, over the `years` to its date."""

    def __init__(self, value: float, years: Callable[[], float]) -> None:
        super().__init__(value)
        self._years = years

    def after(self, move: float) -> float:
        return float(self.value() * math.exp(-move * self._years()))

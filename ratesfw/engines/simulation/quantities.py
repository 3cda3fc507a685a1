"""What a simulation draws. Every model gives the same thing: the moves of ratios of bond prices."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ratesfw.engines.core.context import Context
from ratesfw.foundation.arrays import Floats, Ints, unique_rows
from ratesfw.foundation.dates import Dates


class DistinctQuantities(NamedTuple):
    t: Dates
    u: Dates
    v: Dates
    in_slot: Ints  # which of them each slot holds


class Quantities:
    """What a batch needs simulated: ln(P(t,u)/P(t,v)) less its forward value, for dates t, u and v.

    A bond that has matured stands for the bank account, so v = 0 gives a bond deflated by it. As with a `Context`,
    pricers get slots of an array that they are later handed: `shocks`, which has a column for each path.
    """

    def __init__(self, *, is_costly: bool = False) -> None:
        self.is_costly = is_costly  # whether each costs a call to the model, so that daily deposits are worth joining
        self._wanted: list[Dates] = [np.zeros((3, 0), dtype=np.int64)]
        self.size = 0

    def want(self, t: Dates, u: Dates, v: Dates | int = 0) -> slice:
        self._wanted.append(np.array(np.broadcast_arrays(t, u, v)))
        self.size += len(t)
        return slice(self.size - len(t), self.size)

    def close(self) -> DistinctQuantities:
        t, u, v = np.hstack(self._wanted)
        distinct, in_slot = unique_rows(t, u, v)
        return DistinctQuantities(t[distinct], u[distinct], v[distinct], in_slot)


class Paths(NamedTuple):
    """One block of paths: today's discount factors, and the simulated moves."""

    discounts: Floats
    shocks: Floats
    growths: Floats  # their exponentials

    @property
    def size(self) -> int:
        return int(self.shocks.shape[1])


@dataclass(frozen=True, eq=False)
class DeflatedBonds:
    """P(seen, maturity) over the bank account on the date `seen`."""

    discount_slots: slice
    shock_slots: slice
    of_row: Ints

    @classmethod
    def of(cls, seen: Dates, maturity: Dates, context: Context, quantities: Quantities) -> "DeflatedBonds":
        distinct, of_row = unique_rows(seen, maturity)
        discount_slots = context.discount(np.maximum(maturity[distinct], context.clock.reference))
        return cls(discount_slots, quantities.want(seen[distinct], maturity[distinct]), of_row)

    def on(self, paths: Paths) -> Floats:
        prices = paths.discounts[self.discount_slots, None] * paths.growths[self.shock_slots]
        return np.asarray(prices[self.of_row])

    def summed(self, paths: Paths, amounts: Floats) -> Floats:
        """For each row, the sum over the paths of these bonds times some amounts."""
        growths = in_order(paths.growths[self.shock_slots], self.of_row)
        sums = np.einsum("ij,ij->i", growths, np.broadcast_to(amounts, growths.shape))
        return np.asarray(paths.discounts[self.discount_slots][self.of_row] * sums)


def in_order(table: Floats, rows: Ints) -> Floats:
    """`table[rows]`, without a copy if that is the table itself."""
    return table if np.array_equal(rows, np.arange(len(table))) else table[rows]

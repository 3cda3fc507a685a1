"""What a simulation draws. Every model gives the same thing: the moves of ratios of bond prices."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ratesfw.engines.core.context import Context
from ratesfw.foundation.arrays import Floats, Ints, Ragged, Sparse, unique_rows
from ratesfw.foundation.dates import Dates


class DistinctQuantities(NamedTuple):
    t: Dates
    u: Dates
    v: Dates
    sums: Sparse  # what is drawn, as sums of those; the identity, unless it `has_sums`
    in_slot: Ints  # which of the sums each slot holds
    has_sums: bool


class Quantities:
    """What a batch needs simulated: ln(P(t,u)/P(t,v)) less its forward value, for dates t, u and v.

    A bond that has matured stands for the bank account, so v = 0 gives a bond deflated by it. As with a `Context`,
    pricers get slots of an array that they are later handed: `shocks`, which has a column for each path.
    """

    def __init__(self, *, is_costly: bool = False) -> None:
        self.is_costly = is_costly  # whether each costs a call to the model, so that daily deposits are worth joining
        self._wanted: list[Dates] = [np.zeros((3, 0), dtype=np.int64)]
        self._terms: list[Ints] = [np.zeros(0, dtype=np.int64)]
        self.size = 0

    def want(self, t: Dates, u: Dates, v: Dates | int = 0, summed: Ragged | None = None) -> slice:
        """A slot for each quantity; or for the sum of each row of them that is `summed`, such as a period's days."""
        self._wanted.append(np.array(np.broadcast_arrays(t, u, v)))
        self._terms.append(np.ones(len(t), dtype=np.int64) if summed is None else summed.counts)
        self.size += len(self._terms[-1])
        return slice(self.size - len(self._terms[-1]), self.size)

    def close(self) -> DistinctQuantities:
        (t, u, v), slots = np.hstack(self._wanted), Ragged(np.concatenate(self._terms))
        distinct, term = unique_rows(t, u, v)
        if slots.single:
            sums, in_slot = sparse.eye_array(len(distinct), format="csr"), term
        else:
            runs: dict[bytes, int] = {}
            first_alike = [runs.setdefault(term[own].tobytes(), slot) for slot, own in enumerate(slots.slices())]
            drawn, in_slot = np.unique(first_alike, return_inverse=True)
            by_slot = np.ones(len(term)), term, np.append(0, slots.stops)
            sums = sparse.csr_array(by_slot, shape=(len(slots), len(distinct)))[drawn]
        return DistinctQuantities(t[distinct], u[distinct], v[distinct], sums, in_slot, not slots.single)


class Paths(NamedTuple):
    """One block of paths: today's discount factors, and the simulated moves."""

    discounts: Floats
    shocks: Floats
    growths: Floats  # their exponentials
    scramble: int = 0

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

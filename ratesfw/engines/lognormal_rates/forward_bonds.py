"""The forward bond F = P(end)/P(start) of a modelled period, on which every result of this model rests."""

from dataclasses import dataclass

import numpy as np

from ratesfw.engines.core.context import Context
from ratesfw.engines.core.rate_pricer import require_positive_forwards
from ratesfw.foundation.arrays import Floats
from ratesfw.foundation.dates import Dates


@dataclass(frozen=True, eq=False)
class ForwardBonds:
    start: Dates
    end: Dates
    start_slots: slice
    end_slots: slice
    length: Floats  # in model years

    @classmethod
    def of(cls, start: Dates, end: Dates, context: Context) -> "ForwardBonds":
        clock = context.clock
        start_slots, end_slots = (context.discount(np.maximum(dates, clock.reference)) for dates in (start, end))
        return cls(start, end, start_slots, end_slots, np.maximum(clock.times(end) - clock.times(start), 1e-9))

    def prices(self, discounts: Floats) -> Floats:
        """F. A curve on which the model does not exist is refused."""
        prices: Floats = discounts[self.end_slots] / discounts[self.start_slots]
        require_positive_forwards(1 / prices, self.start, self.end, "LognormalRates")
        return prices

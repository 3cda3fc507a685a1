"""Rates along simulated paths, from their definitions alone."""

from dataclasses import dataclass

import numpy as np

from ratesfw.claims import OvernightRates, Rates
from ratesfw.engines.core.context import Context
from ratesfw.engines.core.forecast import Forecast
from ratesfw.engines.simulation.quantities import Paths, Quantities, in_order
from ratesfw.foundation.arrays import Bools, Floats, Ints, Ragged, unique_rows
from ratesfw.foundation.dates import Dates

_LONG_PERIOD = 400  # days, over which half a day is at most 0.2% of the standard deviation


@dataclass(frozen=True, eq=False)
class RatePaths:
    """Rates compounded, or averaged, fixing by fixing."""

    forecast: Forecast  # of the distinct rates
    of_row: Ints
    shock_slots: slice

    @classmethod
    def of(
        cls,
        rates: Rates,
        context: Context,
        quantities: Quantities,
        seen: Dates | None = None,
        *,
        is_linear: bool = False,
    ) -> "RatePaths":
        """Fixings after `seen` are taken at their forwards on that date.

        Deposits that follow one another are a run, whose shock is the sum of theirs. If none has fixed by then, that is
        the shock of one long deposit. Where shocks are costly, overnight ones are taken for one deposit all the same,
        and so are random for half a day longer. That suits a linear payoff, and a long period.
        """
        distinct, of_row = unique_rows(*rates.keys(), *([] if seen is None else [seen]))
        forecast = Forecast.of(rates.take(distinct), context)
        deposits, summed = forecast.deposits, forecast.runs.joined
        is_unfixed = seen is not None and (deposits.fixing >= deposits.by_rate.spread(seen[distinct])).all()
        days_left = forecast.last_fixing - np.maximum(forecast.first_fixing, context.today.date)
        is_as_the_account = isinstance(rates, OvernightRates) and (is_linear or (days_left > _LONG_PERIOD).all())
        if is_unfixed or (quantities.is_costly and is_as_the_account):
            deposits, summed = forecast.runs, None
        fixing = deposits.fixing
        if seen is not None:
            fixing = np.minimum(fixing, deposits.by_rate.spread(seen[distinct]))
        return cls(forecast, of_row, quantities.want(fixing, deposits.start, deposits.end, summed))

    def on(self, paths: Paths) -> Floats:
        """The `RateFormula`, with a column for each path. It works in place, for the factors are a large array."""
        formula = self.forecast.formula
        moving = formula.share * self.forecast.ratios(paths.discounts)
        if formula.runs_by_growth.single and formula.growths_by_rate.single:  # each rate is a line in one quantity
            slope, level = formula.scale * moving, formula.constant + formula.scale * formula.offset
            rates = paths.growths[self.shock_slots] * (slope / formula.accrual)[:, None]
            rates += (level / formula.accrual)[:, None]
            return in_order(rates, self.of_row)
        factors = paths.growths[self.shock_slots] * moving[:, None]
        factors += formula.offset[:, None]
        growths = formula.scale[:, None] * _by_row(formula.runs_by_growth, np.multiply, factors)
        interest = formula.constant[:, None] + _by_row(formula.growths_by_rate, np.add, growths)
        return in_order(interest / formula.accrual[:, None], self.of_row)

    def natural_payment(self) -> tuple[Dates, Bools]:
        """The end of each rate's last deposit, and whether the rate is a martingale when paid then."""
        deposits, by_rate = self.forecast.runs, self.forecast.runs.by_rate
        follows_on = np.append(True, deposits.start[1:] == deposits.end[:-1])[: len(deposits.start)]
        follows_on[by_rate.starts[by_rate.counts > 0]] = True
        telescopes = by_rate.reduce(np.logical_and, follows_on & (self.forecast.formula.offset == 0), True)
        if self.forecast.is_average:
            telescopes = telescopes & (by_rate.counts <= 1)
        return by_rate.reduce(np.maximum, deposits.end, 0)[self.of_row], telescopes[self.of_row]


def _by_row(rows: Ragged, operation: np.ufunc, items: Floats) -> Floats:
    if rows.single:
        return items
    return np.array([operation.reduce(items[own], axis=0) for own in rows.slices()])  # quicker than reduceat here

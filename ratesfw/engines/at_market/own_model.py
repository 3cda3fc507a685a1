"""The Hull-White model that gives one option's Europeans their market prices, for many options at once.

A European depends on the model only through the state's deviation on its own date. So there is one equation for each
exercise date, and all of them are solved together.
"""

import warnings
from bisect import bisect
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ratesfw.engines.at_market.europeans import QuotedSwaps
from ratesfw.engines.at_market.underlyings import response
from ratesfw.foundation.arrays import Bools, Floats, Ints, Ragged
from ratesfw.foundation.dates import Dates, iso, to_datetimes
from ratesfw.foundation.errors import CalibrationWarning
from ratesfw.models.hull_white_integrals import HullWhiteIntegrals
from ratesfw.models.ornstein_uhlenbeck import OrnsteinUhlenbeck
from ratesfw.numerics.hermite_options import European, degree_needed, european, slope_about
from ratesfw.numerics.laws import Law, Normal, same_price
from ratesfw.numerics.roots import matching_volatility

_FURTHEST = 6.0  # standard deviations from the money; beyond, a price has too few digits to fit, and too little weight
_MET, _NO_VALUE = 1e-6, 1e-10  # in normal volatility, and in the swap's rate
_MOST_NAMED = 6
CALIBRATION_COLUMNS = [
    *("trade", "exercise", "swap_years", "forward", "strike", "market_price", "model_price"),
    *("market_volatility", "model_volatility", "error_bp", "met", "volatility_step"),
]


def hull_white(mean_reversion: float, times: Floats, steps: Floats) -> HullWhiteIntegrals:
    """Each of the `steps` holds up to its time, and the last one for ever."""
    return HullWhiteIntegrals(OrnsteinUhlenbeck(np.append(0.0, times[:-1]), np.full(len(steps), mean_reversion), steps))


@dataclass(frozen=True, eq=False)
class FittedDates:
    """The exercise dates that are fitted, and how the exposures of their underlyings are measured."""

    date: Dates
    trade: Ints
    by_option: Ragged
    time: Floats  # in the model
    origin: Floats  # the time of its option's last date, from which exposures are measured
    years: Floats  # on the quotes' clock
    mean_reversion: float
    middle: Floats  # a typical exposure, and the largest
    largest: Floats


@dataclass(frozen=True, eq=False)
class OwnModel:
    """By date. The option that is fitted is on the `side` of the underlying that is out of the money."""

    dates: FittedDates
    swaps: QuotedSwaps
    side: Floats
    market_price: Floats
    market_deviation: Floats  # normal, of the swap rate
    is_fitted: Bools
    moments: Floats
    wanted: Floats  # the state's standard deviation that would meet the quote
    set_by: Ints  # the date whose wanted deviation it has: its own, unless the variance would have to fall

    @classmethod
    def of(
        cls,
        dates: FittedDates,
        swaps: QuotedSwaps,
        law: Law,
        moments_to: Callable[[int], Floats],
        relevance: Floats | float = 1.0,
    ) -> "OwnModel":
        """`law` is that of each swap's rate at its strike, and `moments_to` gives the underlyings' up to a degree.

        Where two quotes cannot both be met, the greater time value times `relevance` prevails.
        """
        side, size = np.where(swaps.value > 0, -1.0, 1.0), np.abs(swaps.annuity)
        market_price, market_deviation = size * law.time_value(swaps.strike)[0], same_price(law, swaps.strike)
        is_fitted = np.abs(swaps.forward - swaps.strike) < _FURTHEST * market_deviation * (size > 0)

        # To first order the underlying is a line in the state, as Bachelier's swap is in its rate.
        wanted = size * market_deviation / np.maximum(np.abs(slope_about(moments_to(1), dates.middle)), 1e-300)
        loadings = dates.largest * dates.by_option.accumulate(np.maximum, wanted)
        moments = moments_to(degree_needed(1.25 * loadings.max()))
        fitted_moments, fitted_middle = (side * moments)[:, is_fitted], dates.middle[is_fitted]

        def in_model(deviation: Floats) -> tuple[Floats, Floats]:
            return european(fitted_moments, deviation, fitted_middle)[:2]

        wanted[is_fitted] = matching_volatility(in_model, market_price[is_fitted], wanted[is_fitted])
        set_by = _without_falling(wanted, relevance * market_price, dates.by_option)
        return cls(dates, swaps, side, market_price, market_deviation, is_fitted, moments, wanted, set_by)

    @property
    def deviation(self) -> Floats:
        return np.asarray(self.wanted[self.set_by])

    @property
    def european_prices(self) -> Floats:
        """The market's, of the option on each underlying."""
        return np.asarray(self.market_price + np.maximum(self.swaps.value, 0.0))

    def europeans(self, deviation: Floats) -> European:
        return european(self.side * self.moments, deviation, self.dates.middle)

    def volatility_steps(self) -> Floats:
        """σ from the date before to each date: the variance grows by σ²·∫ exp(2a·(t − the last date)) dt."""
        time, a, by_option = self.dates.time, self.dates.mean_reversion, self.dates.by_option
        time_before, deviation_before = np.roll(time, 1), np.roll(self.deviation, 1)
        time_before[by_option.starts] = deviation_before[by_option.starts] = 0.0
        integral = np.exp(2 * a * (time - self.dates.origin))
        integral = integral * response(2 * a, time - time_before)
        return np.asarray(np.sqrt((self.deviation**2 - deviation_before**2) / np.maximum(integral, 1e-300)))

    def table(self, size: Floats | float) -> pd.DataFrame:
        """Prices are for `size` of each underlying."""
        swaps, (market, model) = self.swaps, self._volatilities()
        intrinsic = np.maximum(swaps.value, 0.0)
        columns = (
            *(self.dates.trade, to_datetimes(self.dates.date), swaps.length, swaps.forward, swaps.strike),
            size * self.european_prices,
            size * (intrinsic + self.europeans(self.deviation).value),
            *(market, model, 1e4 * (model - market), np.abs(model - market) <= _MET, self.volatility_steps()),
        )
        return pd.DataFrame(dict(zip(CALIBRATION_COLUMNS, columns, strict=True)))

    def name_unmet(self, is_named: Bools) -> None:
        """Warn of the quotes that are not met, and mark them in `is_named` so that each is named once."""
        if not ((self.deviation != self.wanted) & ~is_named).any():
            return
        swaps, (market, model) = self.swaps, self._volatilities()
        unmet = np.flatnonzero((np.abs(model - market) > _MET) & ~is_named)
        if not len(unmet):
            return
        is_named[unmet] = True
        named = [
            f"{iso(self.dates.date[at])} into {swaps.length[at]:.3g}Y at {swaps.strike[at]:.3%} by "
            f"{1e4 * (model[at] - market[at]):+.3g} bp"
            for at in unmet[np.argsort(-np.abs(model - market)[unmet])][:_MOST_NAMED]
        ]
        more = f", and {len(unmet) - _MOST_NAMED:,} more" if len(unmet) > _MOST_NAMED else ""
        message = (
            f"an option's model cannot meet all its swaptions; it misses, in normal volatility, {', '.join(named)}"
            f"{more}; the table of calibrations has each by trade, and a higher mean reversion may meet them"
        )
        warnings.warn(message, CalibrationWarning, stacklevel=2)

    def _volatilities(self) -> tuple[Floats, Floats]:
        """The normal volatility of each European, in the market and in its option's model."""
        size, model = np.abs(self.swaps.annuity), self.market_deviation.copy()
        prices = np.divide(self.europeans(self.deviation).value, size, out=np.zeros(len(size)), where=size > 0)
        missed = np.flatnonzero((self.deviation != self.wanted) & (prices > _NO_VALUE))
        forward, strike = self.swaps.forward[missed], self.swaps.strike[missed]
        guesses = np.maximum(model[missed], np.abs(forward - strike) / _FURTHEST)
        model[missed] = matching_volatility(
            lambda own: Normal(forward, own).time_value(strike), prices[missed], guesses
        )
        root_years = np.sqrt(np.maximum(self.dates.years, 1e-12))
        return self.market_deviation / root_years, model / root_years


def _without_falling(wanted: Floats, time_value: Floats, by_option: Ragged) -> Ints:
    """For each date, the date whose deviation it takes. Those with the most time value are met first.

    So a date that will hardly be used, whose strike lies far out on a smile's wing, cannot disturb those that will.
    """
    set_by = np.arange(len(wanted))
    falls = by_option.accumulate(np.maximum, wanted) > wanted
    for option in np.unique(by_option.row[falls]).tolist():
        settled: list[int] = []
        for date in (
            by_option.starts[option]
            + np.argsort(-time_value[by_option.starts[option] : by_option.stops[option]], kind="stable")
        ).tolist():
            place = bisect(settled, date)
            if place and wanted[earlier := set_by[settled[place - 1]]] > wanted[date]:
                set_by[date] = earlier
            elif place < len(settled) and wanted[later := set_by[settled[place]]] < wanted[date]:
                set_by[date] = later
            settled.insert(place, date)
    return set_by

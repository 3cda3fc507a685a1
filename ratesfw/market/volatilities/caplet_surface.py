"""Caplet volatilities that follow the cap quotes and the curves."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
import pandas as pd
import QuantLib as ql

from ratesfw.claims import VolatilityKind
from ratesfw.engines.quoted.surface import QuotedNumber, Surface
from ratesfw.engines.quoted.volatility import Keying, QuotedOptions, Quotes, checked_keying
from ratesfw.foundation.arrays import Floats, Ints, Numbers, Ragged, number, numbers
from ratesfw.foundation.conventions import Conventions
from ratesfw.foundation.curves import Curve, CurveLike, IndexLink
from ratesfw.foundation.dates import DatesLike, iso, serials, to_datetimes
from ratesfw.foundation.dates.schedules import Tenor
from ratesfw.foundation.errors import InputError, MarketDataError
from ratesfw.foundation.native import Today, require
from ratesfw.instruments.live_instrument import Relay, live_handles
from ratesfw.market.volatilities.cap_tables import CapQuotes, cap_table, optionlet_structure, repricing_table
from ratesfw.market.volatilities.caps_at_the_money import with_caps_at_the_money
from ratesfw.market.volatilities.interpolation import Between, is_beyond_strikes
from ratesfw.market.volatilities.naming import index_label, quote_rows, tenor_label
from ratesfw.market.volatilities.stripping import CapletDates, Caplets, stripped
from ratesfw.market.volatilities.unmet import report_unmet

FlatQuotes: TypeAlias = pd.DataFrame | Iterable[tuple[Tenor, float | str | None, QuotedNumber]]
_ROLLED_DAYS = 10
_QUARTER = 365.25 / 4


@dataclass(frozen=True, eq=False)
class _Stripped:
    dates: CapletDates
    caplets: Caplets
    strikes: Floats  # the fixed ones, and those of the caps at the money
    volatilities: Floats  # by caplet and strike


class CapletSurface(Surface):
    """Caplet volatilities that reprice standard caps, and are stripped again when a quote, a curve or the date moves.

    `quotes` are (tenor, strike, flat volatility), or a table of tenors by strikes. Volatilities are numbers or
    `ql.SimpleQuote` objects, "normal" or "lognormal" with a `shift`. The surface is that of `strip_caplets`: constant
    from one quoted maturity to the next, and linear in strike. A caplet beyond the quoted maturities or strikes is an
    error, unless `extrapolate` makes the surface flat there.

    A strike of None or "ATM" is at the money: that of the day's curves, or the one in `strikes_at_the_money` for its
    tenor. With only such quotes the surface has no smile. An overnight caplet's volatility runs off during its period;
    or with `keyed_by="last fixing"` it lasts to the last fixing, as QuantLib and ORE read cap quotes.

    Examples:
        >>> surface = rf.CapletSurface(sofr, curve, [("1Y", 0.04, 0.008), ("2Y", 0.04, 0.009)])
        >>> _ = surface.quotes["SOFR cap 2Y 4%"].setValue(0.01)
        >>> surface.volatility(["2026-03-17", "2027-03-17"], 0.04).round(5).tolist()
        [0.008, 0.0111]
    """

    product = "caplet"

    def __init__(
        self,
        index: ql.IborIndex,
        curve: CurveLike,
        quotes: FlatQuotes,
        *,
        kind: VolatilityKind = "normal",
        shift: float = 0.0,
        extrapolate: bool = False,
        conventions: Conventions | None = None,
        name: str | None = None,
        keyed_by: Keying | None = None,
        strikes_at_the_money: Mapping[Tenor, float] | None = None,
    ) -> None:
        require(index, ql.IborIndex, "index", "a QuantLib index, such as ql.Sofr(curve)")
        self._index, self._discount, self._conventions, self._shift = (
            index,
            Curve.of(curve),
            conventions,
            number(shift, "shift"),
        )
        if shift and kind == "normal":
            raise InputError(f"shift {shift} is for lognormal quotes")
        self.keyed_by = checked_keying(keyed_by, index)
        named, self._caps = _cap_quotes(index_label(index, name), quotes, strikes_at_the_money or {})
        for at in np.flatnonzero((self._caps.stated + shift <= 0) & (kind == "lognormal")):
            raise InputError(f"the strike of {self._caps.names[at]} is not above minus the shift of {shift:g}")
        # A cap at the money rests on the strikes around it, and on every shorter one, so all the quotes are one set.
        sets = self._caps.column * self._caps.is_fixed.all()
        super().__init__(index, named, sets, kind, [self._discount, IndexLink.of(index).curve], extrapolate)
        self._dated: tuple[int, CapletDates] | None = None
        self._last: tuple[Hashable, _Stripped] | None = None
        self._has_warned = False

    @classmethod
    def from_quantlib(
        cls,
        caps: ql.CapFloorTermVolSurface,
        index: ql.IborIndex,
        curve: CurveLike,
        *,
        kind: VolatilityKind,
        shift: float = 0.0,
        conventions: Conventions | None = None,
        keyed_by: Keying | None = None,
    ) -> Self:
        """The surface of the present values of QuantLib's flat cap volatilities, which do not say their `kind`."""
        require(caps, ql.CapFloorTermVolSurface, "caps", "a ql.CapFloorTermVolSurface; give MarketEngine stripped ones")
        quotes = [
            (str(tenor), strike, caps.volatility(tenor, strike))
            for tenor in caps.optionTenors()
            for strike in caps.strikes()
        ]
        return cls(index, curve, quotes, kind=kind, shift=shift, conventions=conventions, keyed_by=keyed_by)

    @property
    def structure(self) -> ql.OptionletVolatilityStructure:
        """A live QuantLib structure of the same volatilities at today's caplets' dates, flat beyond them."""
        listed_at, strikes = self._strip().dates.listed_at, self._strip().strikes

        def table() -> Floats:
            now = self._strip()
            at_strikes = np.transpose([np.interp(strikes, now.strikes, row) for row in now.volatilities])
            return np.transpose([np.interp(listed_at, now.dates.listed_at, column) for column in at_strikes])

        handles = live_handles(Relay(self.observables()), table)
        return optionlet_structure(self._index, listed_at, strikes, handles, self.kind, self._shift, self.keyed_by)

    def volatility(self, fixing: DatesLike, strike: Numbers) -> Floats:
        """The volatilities of the caplets at some dates of fixing. Each argument is one value or a list."""
        dates, strikes = serials(fixing, "fixing"), numbers(strike, "strike")
        if len({len(dates), len(strikes)} - {1}) > 1:
            raise InputError(f"there are {len(dates)} fixing dates for {len(strikes)} strikes")
        dates, strikes = np.broadcast_arrays(dates, strikes)
        years = np.maximum(dates - Today.read().date, 1) / 365
        return self.look_up(QuotedOptions.of("caplet", dates * 0, dates, years), strikes, strikes).volatility

    def caplets(self) -> pd.DataFrame:
        """The stripped volatilities, with a row for each caplet's listed fixing and a column for each strike."""
        now = self._strip()
        fixings = pd.Index(to_datetimes(now.dates.listed_at), name="fixing")
        return pd.DataFrame(now.volatilities, index=fixings, columns=now.strikes.tolist(), copy=True)

    def table(self) -> pd.DataFrame:
        """Each quote with its forward, its distance from SABR's fit, and a `remark` if it is suspect or is not met."""
        now = self._strip()
        return cap_table(self._caps, now.dates, now.caplets, self._values(), self.repricing(), self.kind)

    def repricing(self) -> pd.DataFrame:
        """Each quoted cap's flat volatility in the market and from the caplets, with the error in normal volatility."""
        now = self._strip()
        return repricing_table(self._caps, now.dates, now.caplets, self._values(), now.strikes, now.volatilities)

    def look_up(self, options: QuotedOptions, forward: Floats, strike: Floats) -> Quotes:
        now = self._strip()
        across, (pieces, date, weight) = Between.of(now.strikes, strike), _pieces(options, self.keyed_by)
        along = Between.of(now.dates.listed_at, date)
        by_piece = sum(
            now.volatilities[row, pieces.spread(column)] * down * pieces.spread(share)
            for row, down in along.sides()
            for column, share in across.sides()
        )
        volatility = pieces.sum(weight * by_piece)
        if not self._extrapolate:
            self._require_within(options, forward, strike, volatility)
        if not self._has_warned and self._moves is None and not now.volatilities.all():
            self._has_warned = True
            report_unmet(self.repricing(), strict=False)
        return Quotes(volatility, np.full(len(strike), self._shift))

    def sets_read(self, options: QuotedOptions, strike: Floats) -> tuple[Ints, Ints]:
        if not self._caps.is_fixed.all():
            return np.arange(len(strike)), np.zeros(len(strike), dtype=np.int64)
        across = Between.of(self._caps.strikes, strike)
        return np.tile(np.arange(len(strike)), 2), np.append(across.lower, across.upper)

    def kinks(self) -> Floats:
        return self._strip().strikes if self._caps.is_fixed.any() else np.zeros(0)

    def _require_within(self, options: QuotedOptions, forward: Floats, strike: Floats, volatility: Floats) -> None:
        caps, dates, strikes = self._caps, self._strip().dates, self._strip().strikes
        longest = np.zeros(len(caps.strikes) + 1, dtype=np.int64)  # by fixed strike, and then at the money
        np.maximum.at(longest, caps.column, dates.periods.end[dates.counts[caps.row] - 1])
        is_anywhere, reach = options.in_wings or not len(caps.strikes), longest.max()
        if not is_anywhere:
            across = Between.of(caps.strikes, strike)
            reach = np.maximum(np.minimum(longest[across.lower], longest[across.upper]), longest[-1])
        for at in np.flatnonzero(options.last_fixing > reach + _ROLLED_DAYS):
            raise MarketDataError(
                f"a caplet that fixes on {iso(options.last_fixing[at])} at {strike[at]:.4%} is beyond the {self.link} "
                "caps' last maturity; add quotes, or set extrapolate"
            )
        if is_anywhere or (strikes[0] <= strike.min() and strike.max() <= strikes[-1]):
            return
        distance = strike - forward
        if self.kind == "lognormal":
            distance = np.log(np.maximum(strike + self._shift, 1e-200) / np.maximum(forward + self._shift, 1e-200))
        scores = distance / np.maximum(volatility * np.sqrt(options.years), 1e-100)
        for at in np.flatnonzero(is_beyond_strikes(strike, strikes[0], strikes[-1], scores)):
            raise MarketDataError(
                f"the strike {strike[at]:.4%} is beyond the {self.link} caps, which are quoted from "
                f"{strikes[0]:.4%} to {strikes[-1]:.4%}; add quotes, or set extrapolate"
            )

    def _strip(self) -> _Stripped:
        if self._discount.session:
            self._discount.session.require_current()
        if self._last is None or self._last[0] != self.state():
            today, caps = Today.read().date, self._caps
            if self._dated is None or self._dated[0] != today:
                self._dated = (
                    today,
                    CapletDates.of(self._index, self._discount, self._conventions, caps.tenors, self.keyed_by),
                )
            stamp, dates = self.state(), self._dated[1]
            caplets = Caplets.of(dates, self._shift if self.kind == "lognormal" else None, self._curve_spread)
            table = caps.strikes, stripped(caplets, dates.counts, caps.strikes, caps.grid(self._values()))
            if len(own := np.flatnonzero(~caps.is_fixed)):
                quoted = dates.counts[caps.row[own]], caps.strike_of_each(dates, caplets)[own], self._values()[own]
                table = with_caps_at_the_money(caplets, *table, *quoted)
            self._last = stamp, _Stripped(dates, caplets, *table)
        return self._last[1]


def _cap_quotes(
    label: str, quotes: FlatQuotes, strikes_at_the_money: Mapping[Tenor, float]
) -> tuple[dict[str, QuotedNumber], CapQuotes]:
    stated = {tenor_label(tenor): strike for tenor, strike in strikes_at_the_money.items()}
    named, tenors, strikes, are_fixed = dict[str, QuotedNumber](), [], [], []
    for tenor, given, volatility in quote_rows(quotes, "quotes", "tenor", "strike", "volatility"):
        tenors.append(tenor_label(tenor))
        are_fixed.append(not is_at_the_money(given))
        strike = given if are_fixed[-1] else stated.pop(tenors[-1], None)
        strikes.append(np.nan if strike is None else number(strike, f"the strike of the {tenor} cap"))
        name = f"{label} cap {tenors[-1]} " + (f"{100 * strikes[-1]:.10g}%" if are_fixed[-1] else "ATM")
        if abs(strikes[-1]) >= 1:
            raise InputError(f"the strike of {tenor} cap {strike:.4g} is {strike:.0%}; give rates as decimals")
        if name in named:
            raise InputError(f"{name} is quoted twice")
        named[name] = volatility
    if not named:
        raise InputError("there are no cap quotes to strip")
    for tenor in stated:
        raise InputError(f"strikes_at_the_money has {tenor}, but no {tenor} cap is quoted at the money")
    return named, CapQuotes.of(list(named), tenors, strikes, are_fixed)


def is_at_the_money(strike: object) -> bool:
    return strike is None or (isinstance(strike, str) and strike.strip().upper() == "ATM")


def _pieces(options: QuotedOptions, keyed_by: Keying) -> tuple[Ragged, Floats, Floats]:
    """A rate that spans several quarters takes the mean of their volatilities: the pieces, their dates and weights.

    Each piece counts by its covariance with the whole, Σⱼ min(tᵢ, tⱼ), where t is the time to a piece's middle.
    """
    today, span = Today.read().date, options.last_fixing - np.maximum(options.first_fixing, Today.read().date)
    pieces = Ragged(np.maximum(np.round(span / _QUARTER), 1).astype(np.int64))
    if pieces.single:
        return pieces, options.expiry, np.ones(len(span))
    number, count = pieces.count_from(np.zeros(len(span), dtype=np.int64)), pieces.spread(pieces.counts)
    is_by_last, length = keyed_by == "last fixing", pieces.spread(span / pieces.counts)
    first = pieces.spread(options.expiry - is_by_last * span)
    covariance = count * (first - today + length / 2) + length * number * (count - (number + 1) / 2)
    return pieces, first + (number + is_by_last) * length, covariance / pieces.spread(pieces.sum(covariance))

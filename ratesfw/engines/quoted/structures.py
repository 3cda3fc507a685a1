"""QuantLib's own volatility structures, as engines read them and as risk moves them."""

from collections.abc import Hashable, Mapping
from typing import TypeAlias

import numpy as np
import QuantLib as ql

from ratesfw.claims import VolatilityKind
from ratesfw.engines.core.context import Context
from ratesfw.engines.quoted.volatility import (
    FAR_STRIKE,
    Keying,
    Product,
    QuotedOptions,
    Quotes,
    VolatilitySource,
    checked_keying,
    require_product,
)
from ratesfw.foundation import older_quantlib
from ratesfw.foundation.arrays import NULL, Bools, Floats, unique_rows
from ratesfw.foundation.dates import Dates, iso, to_quantlib, year_fractions
from ratesfw.foundation.errors import InputError, MarketDataError, warn
from ratesfw.foundation.native import Proxy, Today, Watch, explained, moved_by

StructureHandle: TypeAlias = (
    ql.OptionletVolatilityStructureHandle | ql.SwaptionVolatilityStructureHandle | ql.BlackVolTermStructureHandle
)
STRUCTURES: dict[Product, tuple[type, type]] = {
    "caplet": (ql.OptionletVolatilityStructure, ql.OptionletVolatilityStructureHandle),
    "swaption": (ql.SwaptionVolatilityStructure, ql.SwaptionVolatilityStructureHandle),
    "bond option": (ql.BlackVolTermStructure, ql.BlackVolTermStructureHandle),
}
_EXPIRIES = ["1M", "3M", "6M", "1Y", "2Y", "3Y", "5Y", "7Y", "10Y", "15Y", "20Y", "30Y"]
_TENORS = ["1Y", "2Y", "5Y", "10Y", "20Y", "30Y"]
_FURTHEST_WING = 0.1  # from the money, beyond which a wing that is held flat is flat whatever is quoted
_MOST_KEPT = 64  # look-ups of whole arrays


class Structure:
    """A user's caplet or swaption structure, with the `quotes` by which risk and scenarios move it.

    They are the user's own if any are given. Otherwise they are spreads over it, all zero, one for each expiry and
    tenor: the structure's own where it shows them. Each is whole at its own point, and falls in a line to the next.
    """

    def __init__(
        self, given: Proxy, label: str | None, quotes: Mapping[str, ql.SimpleQuote], keyed_by: Keying | None
    ) -> None:
        self.product: Product = "caplet" if isinstance(given, STRUCTURES["caplet"]) else "swaption"
        kind, handle_class = STRUCTURES[self.product]
        self.handle: Proxy = handle_class(given) if isinstance(given, kind) else given
        self.keyed_by, self._own_quotes = keyed_by and checked_keying(keyed_by), dict(quotes)
        self._expiries = _periods(given, "optionTenors", _EXPIRIES)
        self._tenors = _periods(given, "swapTenors", _TENORS) if self.product == "swaption" else []
        names = [f"swaption {expiry}x{tenor}" for expiry in self._expiries for tenor in self._tenors]
        names = [] if quotes else names or [f"caplet {expiry}" for expiry in self._expiries]
        self.spreads = {f"{label or ''} {name}".strip(): ql.SimpleQuote(0.0) for name in names}

    @property
    def quotes(self) -> dict[str, ql.SimpleQuote]:
        return self._own_quotes or self.spreads

    def require_own_quotes(self) -> None:
        for name, quote in self._own_quotes.items():
            if not moved_by(quote, name, {f"the {self.product} structure": self.handle}):
                raise InputError(f"the quote {name!r} does not move its {self.product} volatilities")

    def spread(self, options: QuotedOptions) -> Floats | float:
        """What the spreads add to each option's volatility."""
        spreads = np.array([quote.value() for quote in self.spreads.values()])
        if not spreads.any():
            return 0.0
        dates = [self._date_of(expiry).serialNumber() for expiry in self._expiries]
        by_tenor = _shares(options.expiry.astype(float), dates) @ spreads.reshape(len(dates), -1)
        lengths = [tenor.length() / (1 if tenor.units() == ql.Years else 12) for tenor in self._tenors]
        return np.asarray((by_tenor * _shares(options.swap_length, lengths or [0.0])).sum(axis=1))

    def _date_of(self, expiry: ql.Period) -> ql.Date:
        if self.product == "swaption":
            return self.handle.optionDateFromTenor(expiry)
        return self.handle.referenceDate() + expiry  # the bindings give a caplet's structure no such method

    def __repr__(self) -> str:
        return f"<QuantLib {self.product} structure>"


def _periods(structure: Proxy, method: str, usual: list[str]) -> list[ql.Period]:
    own: tuple[ql.Period, ...] = getattr(structure, method, tuple)()
    return [one.normalized() for one in own] if own and own[0].length() else [ql.Period(one) for one in usual]


def _shares(points: Floats, knots: list[float]) -> Floats:
    """By point and knot, the weights of linear interpolation."""
    return np.transpose([np.interp(points, knots, unit) for unit in np.eye(len(knots))])


class StructureVolatility(VolatilitySource):
    """A QuantLib volatility structure, with its own clock and shift."""

    has_smile = True

    def __init__(
        self,
        kind: VolatilityKind,
        product: Product,
        handle: StructureHandle,
        shift: float,
        keyed_by: Keying | None,
        moves: Structure | None = None,
    ) -> None:
        super().__init__(kind)
        self._product, self._handle, self._watch = product, handle, Watch(handle)
        self._stated_shift, self._keyed_by, self._moves = shift, keyed_by, moves
        self._spreads = Watch(*self.observables()[1:])
        self._is_held_flat: dict[tuple[int, float], bool] = {}  # by expiry and length, each smile that has been tried
        # So that moving one spread after another reads the structure only once.
        self._kept: tuple[Hashable, dict[Hashable, Quotes]] = None, {}

    def __repr__(self) -> str:
        return f"<QuantLib {self._product} structure>"

    def state(self) -> Hashable:
        return self._watch.version, self._spreads.version

    def observables(self) -> list[ql.Observable]:
        return [self._handle, *(self._moves.quotes.values() if self._moves else ())]

    def mend_wings(self, options: QuotedOptions, are_too_steep: Bools) -> bool:
        """Each smile is judged once, so that no move of the market can flip its wings and make a value jump."""
        smiles = zip(options.expiry.tolist(), options.swap_length.tolist(), strict=True)
        verdicts = dict(zip(smiles, are_too_steep.tolist(), strict=True)) if self._product == "swaption" else {}
        is_new = any(is_steep and smile not in self._is_held_flat for smile, is_steep in verdicts.items())
        if is_new and not any(self._is_held_flat.values()):
            warn(
                "some smiles of the QuantLib cube rise so steeply that a CMS payoff has no bound; those are held "
                "flat beyond their quotes, or from 1,000 bp"
            )
        self._is_held_flat = verdicts | self._is_held_flat
        if is_new:
            self._kept = None, {}
        return is_new

    def overnight_keying(self) -> Keying | None:
        if self._keyed_by or self._product != "caplet" or not self._handle:
            return self._keyed_by or "first fixing"
        # A handle hides the structure's class. A constant one, and one that ratesfw has stripped, cover any strike.
        with explained("the volatility structure cannot be read", MarketDataError):
            return "first fixing" if self._handle.maxStrike() - self._handle.minStrike() > FAR_STRIKE else None

    def last_expiry(self) -> int:
        is_bounded = bool(self._handle) and not self._handle.allowsExtrapolation()
        return int(self._handle.maxDate().serialNumber()) if is_bounded else super().last_expiry()

    def years(self, dates: Dates, context: Context) -> Floats:
        if not self._handle:
            raise MarketDataError("the volatility structure is an empty handle; link it to a structure")
        reference, day_count = self._handle.referenceDate().serialNumber(), self._handle.dayCounter()
        now = np.array([max(reference, context.today.date) + context.days_ahead])
        return np.asarray(year_fractions(day_count, reference, dates) - year_fractions(day_count, reference, now))

    def quotes(self, options: QuotedOptions, forward: Floats, strike: Floats) -> Quotes:
        self._require_quotes_of(options.product)
        stamp = self._watch.version, Today.read().date
        if self._kept[0] != stamp or len(self._kept[1]) > _MOST_KEPT:
            self._kept = stamp, {}
        key = options.in_wings, *(one.tobytes() for one in (options.expiry, options.swap_length, forward, strike))
        if key not in self._kept[1]:
            self._kept[1][key] = self._read(options, forward, strike)
        volatility, shift = self._kept[1][key]
        return Quotes(np.maximum(volatility + (self._moves.spread(options) if self._moves else 0.0), 0.0), shift)

    def _read(self, options: QuotedOptions, forward: Floats, strike: Floats) -> Quotes:
        if options.in_wings:
            strike = np.clip(strike, self._handle.minStrike(), self._handle.maxStrike())
        if options.in_wings and self._product == "swaption" and len(strike):
            return self._along_smiles(options, forward, strike)
        points = unique_rows(options.expiry, strike, options.swap_length)
        volatility, shift = np.zeros((2, len(points.representatives)))
        for point, row in enumerate(points.representatives):
            expiry = int(options.expiry[row])
            with explained(f"no volatility for expiry {iso(expiry)}, strike {strike[row]:.6g}", MarketDataError):
                found = self._look_up(to_quantlib(expiry), float(strike[row]), float(options.swap_length[row]))
            volatility[point], shift[point] = found
            if not 0 <= volatility[point] < NULL:
                raise MarketDataError(f"the volatility for expiry {iso(expiry)} is {volatility[point]}")
        if self._stated_shift and (shift != self._stated_shift).any():
            raise InputError(f"shift is {self._stated_shift}, but the structure's is {shift[0]}; leave shift out")
        return Quotes(volatility[points.inverse], shift[points.inverse])

    def _along_smiles(self, options: QuotedOptions, forward: Floats, strike: Floats) -> Quotes:
        """A cube builds a whole smile for each look-up, so a replication keeps that for all its strikes."""
        swaptions, volatility = unique_rows(options.expiry, options.swap_length), np.zeros(len(strike))
        first = swaptions.representatives
        at_the_money = self._read(options.take(first)._replace(in_wings=False), forward[first], forward[first])
        for number, row in enumerate(first):
            expiry, own = int(options.expiry[row]), swaptions.inverse == number
            with explained(f"no smile for expiry {iso(expiry)}", MarketDataError):
                time = self._handle.timeFromReference(to_quantlib(expiry))
                smile = self._handle.smileSection(time, max(round(options.swap_length[row] * 12), 1) / 12)
                strikes = strike[own]
                if self._is_held_flat.get((expiry, options.swap_length[row])):
                    strikes = strikes.clip(forward[row] - _FURTHEST_WING, forward[row] + _FURTHEST_WING)
                    strikes = strikes.clip(smile.minStrike(), smile.maxStrike())
                volatility[own] = list(map(smile.volatility, strikes.tolist()))
        return Quotes(np.maximum(volatility, 0.0), at_the_money.shift[swaptions.inverse])

    def _require_quotes_of(self, product: Product) -> None:
        require_product(product, self._product)
        kind = "normal" if product != "bond option" and older_quantlib.is_normal(self._handle) else "lognormal"
        if kind != self.kind:
            engine = "BachelierEngine" if kind == "normal" else "BlackEngine"
            raise InputError(f"the volatility structure holds {kind} volatilities; use {engine}, or a new MarketEngine")

    def _look_up(self, expiry: ql.Date, strike: float, swap_length: float) -> tuple[float, float]:
        handle = self._handle
        if self._product == "caplet":
            return handle.volatility(expiry, strike), older_quantlib.displacement(handle)
        if self._product == "bond option":
            return handle.blackVol(expiry, strike), 0.0
        time, length = handle.timeFromReference(expiry), max(round(swap_length * 12), 1) / 12
        return handle.volatility(time, length, strike), handle.shift(time, length) if self.kind == "lognormal" else 0.0

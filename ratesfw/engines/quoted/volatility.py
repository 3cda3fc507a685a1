"""Where a quoted volatility comes from: a number, a quote, one for each trade, or a QuantLib structure."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import ClassVar, Literal, NamedTuple, Self, TypeAlias, get_args

import numpy as np
import QuantLib as ql

from ratesfw.claims import HIGHEST_VOLATILITY, VolatilityKind
from ratesfw.engines.core.context import Context
from ratesfw.foundation.arrays import NULL, Floats, Ints, unique_rows
from ratesfw.foundation.conventions import is_overnight
from ratesfw.foundation.dates import Dates, iso, to_quantlib, year_fractions
from ratesfw.foundation.errors import InputError, MarketDataError, UnsupportedError, suggestion
from ratesfw.foundation.native import Live, Parameter, Watch, explained
from ratesfw.numerics.laws import Law, Lognormal, Normal

Product = Literal["caplet", "swaption", "bond option", "future option"]
Keying = Literal["first fixing", "last fixing"]
StructureHandle: TypeAlias = (
    ql.OptionletVolatilityStructureHandle | ql.SwaptionVolatilityStructureHandle | ql.BlackVolTermStructureHandle
)

FAR_STRIKE = 10.0  # how far beyond its quoted strikes a surface that ratesfw strips reaches
SMILE_STEP = 1e-6  # half the width, in strike, over which the slope of a smile is measured
STRUCTURES: dict[Product, tuple[type, type]] = {
    "caplet": (ql.OptionletVolatilityStructure, ql.OptionletVolatilityStructureHandle),
    "swaption": (ql.SwaptionVolatilityStructure, ql.SwaptionVolatilityStructureHandle),
    "bond option": (ql.BlackVolTermStructure, ql.BlackVolTermStructureHandle),
}


class QuotedOptions(NamedTuple):
    """What chooses each option's volatility, its strike apart."""

    product: Product
    trade: Ints
    expiry: Dates
    years: Floats  # for which variance accrues
    swap_length: Floats  # in years; zero for other products
    first_fixing: Dates  # of a rate that has many; for any other, this and the next are the expiry
    last_fixing: Dates
    row: Ints  # among those that one pricer values
    in_wings: bool = False  # true for the far strikes of a replication, which no trade has asked for

    @classmethod
    def of(cls, product: Product, trade: Ints, expiry: Dates, years: Floats, swap_length: Floats | None = None) -> Self:
        length = np.zeros(len(trade)) if swap_length is None else swap_length
        return cls(product, trade, expiry, years, length, expiry, expiry, np.arange(len(trade)))

    def take(self, rows: Ints) -> "QuotedOptions":
        columns = self.trade, self.expiry, self.years, self.swap_length, self.first_fixing, self.last_fixing, self.row
        trade, expiry, years, length, first, last, row = (column[rows] for column in columns)
        return QuotedOptions(self.product, trade, expiry, years, length, first, last, row, self.in_wings)


class Quotes(NamedTuple):
    volatility: Floats
    shift: Floats


class VolatilitySource(ABC):
    """Quoted volatilities of one `kind`."""

    has_smile: ClassVar[bool] = False
    follows_forward: bool = False  # whether the volatility at a strike moves with the forward
    keyed_by: Keying = "first fixing"

    def __init__(self, kind: VolatilityKind, day_count: ql.DayCounter | None = None) -> None:
        self.kind = kind
        self._day_count = ql.Actual365Fixed() if day_count is None else day_count

    @abstractmethod
    def state(self) -> Hashable:
        """A value that changes whenever a volatility does."""

    @abstractmethod
    def quotes(self, options: QuotedOptions, forward: Floats, strike: Floats) -> Quotes:
        """The volatility and the shift of each option."""

    def observables(self) -> list[ql.Observable]:
        return []

    def overnight_keying(self) -> Keying | None:
        """Where an overnight caplet's volatility is listed; None if that is not known."""
        return self.keyed_by

    def kinks(self) -> Floats:
        """The strikes at which the smile is known to have a corner."""
        return np.zeros(0)

    def years(self, dates: Dates, context: Context) -> Floats:
        """The time to each date, which is negative for one that is past."""
        return year_fractions(self._day_count, context.today.date + context.days_ahead, dates)

    def law(self, options: QuotedOptions, forward: Floats, strike: Floats) -> Law:
        """The law of each forward at the volatility of its strike. An option with no time left needs no quote."""
        deviation, shift = np.zeros(len(forward)), np.abs(forward) + 1
        live = np.flatnonzero(options.years > 0)
        if len(live) == len(forward):
            volatility, shift = self.quotes(options, forward, strike)
            deviation = volatility * np.sqrt(options.years)
        else:
            quotes = self.quotes(options.take(live), forward[live], strike[live])
            deviation[live], shift[live] = quotes.volatility * np.sqrt(options.years[live]), quotes.shift
        if self.kind == "normal":
            return Normal(forward, deviation)
        if (forward + shift <= 0).any():
            at = (forward + shift <= 0).argmax()
            raise MarketDataError(
                f"the forward for {iso(options.expiry[at])} is {forward[at]:.4%}, which a lognormal volatility with a "
                f"shift of {shift[at]:g} cannot price; use a larger shift, or BachelierEngine"
            )
        return Lognormal(forward, deviation, shift)


class VolatilityByTrade(VolatilitySource):
    """One volatility and one shift for each trade, or one for all. A solver sets `volatilities` as it goes."""

    def __init__(
        self, kind: VolatilityKind, shifts: float | Floats, day_count: ql.DayCounter | None, keyed_by: Keying
    ) -> None:
        super().__init__(kind, day_count)
        self.keyed_by = keyed_by
        self.volatilities: Floats = np.zeros(1)
        self._shifts = np.atleast_1d(shifts)

    def state(self) -> Hashable:
        return self.volatilities.tobytes()

    def quotes(self, options: QuotedOptions, forward: Floats, strike: Floats) -> Quotes:
        return Quotes(self.volatilities.take(options.trade, mode="clip"), self._shifts.take(options.trade, mode="clip"))


class OneVolatility(VolatilitySource):
    """A number or a live quote, for every option."""

    def __init__(self, kind: VolatilityKind, source: Parameter, shift: float, day_count: ql.DayCounter | None) -> None:
        super().__init__(kind, day_count)
        self._source, self._shift = Live(source, "volatility"), shift
        self.state()

    def state(self) -> float:
        volatility = self._source.value()
        if volatility < 0:
            raise InputError(f"volatility is {volatility}, but cannot be negative")
        return volatility

    def observables(self) -> list[ql.Observable]:
        return self._source.observables

    def quotes(self, options: QuotedOptions, forward: Floats, strike: Floats) -> Quotes:
        volatility = self.state()
        is_in_price_units = options.product == "bond option" and self.kind == "normal"  # and so can be of any size
        if volatility > HIGHEST_VOLATILITY[self.kind] and not is_in_price_units:
            raise InputError(f"the {self.kind} volatility {volatility:g} is not a decimal: 85 bp is 0.0085")
        return Quotes(np.full(len(strike), volatility), np.full(len(strike), self._shift))


class StructureVolatility(VolatilitySource):
    """A QuantLib volatility structure, with its own clock and shift."""

    has_smile = True

    def __init__(
        self, kind: VolatilityKind, product: Product, handle: StructureHandle, shift: float, keyed_by: Keying | None
    ) -> None:
        super().__init__(kind)
        self._product, self._handle, self._watch = product, handle, Watch(handle)
        self._stated_shift, self._keyed_by = shift, keyed_by

    def state(self) -> Hashable:
        return self._watch.version

    def observables(self) -> list[ql.Observable]:
        return [self._handle]

    def overnight_keying(self) -> Keying | None:
        if self._keyed_by or self._product != "caplet" or not self._handle:
            return self._keyed_by or "first fixing"
        # A handle hides the structure's class. A constant one, and one that ratesfw has stripped, cover any strike.
        with explained("the volatility structure cannot be read", MarketDataError):
            return "first fixing" if self._handle.maxStrike() - self._handle.minStrike() > FAR_STRIKE else None

    def years(self, dates: Dates, context: Context) -> Floats:
        if not self._handle:
            raise MarketDataError("the volatility structure is an empty handle; link it to a structure")
        reference, day_count = self._handle.referenceDate().serialNumber(), self._handle.dayCounter()
        now = np.array([max(reference, context.today.date) + context.days_ahead])
        return np.asarray(year_fractions(day_count, reference, dates) - year_fractions(day_count, reference, now))

    def quotes(self, options: QuotedOptions, forward: Floats, strike: Floats) -> Quotes:
        self._require_quotes_of(options.product)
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
        at_the_money = self.quotes(options.take(first)._replace(in_wings=False), forward[first], forward[first])
        for number, row in enumerate(first):
            expiry, own = int(options.expiry[row]), swaptions.inverse == number
            with explained(f"no smile for expiry {iso(expiry)}", MarketDataError):
                time = self._handle.timeFromReference(to_quantlib(expiry))
                smile = self._handle.smileSection(time, max(round(options.swap_length[row] * 12), 1) / 12)
                volatility[own] = list(map(smile.volatility, strike[own].tolist()))
        return Quotes(np.maximum(volatility, 0.0), at_the_money.shift[swaptions.inverse])

    def _require_quotes_of(self, product: Product) -> None:
        require_product(product, self._product)
        kind = "normal" if product != "bond option" and self._handle.volatilityType() == ql.Normal else "lognormal"
        if kind != self.kind:
            engine = "BachelierEngine" if kind == "normal" else "BlackEngine"
            raise InputError(f"the volatility structure holds {kind} volatilities; use {engine}, or a new MarketEngine")

    def _look_up(self, expiry: ql.Date, strike: float, swap_length: float) -> tuple[float, float]:
        handle = self._handle
        if self._product == "caplet":
            return handle.volatility(expiry, strike), handle.displacement()
        if self._product == "bond option":
            return handle.blackVol(expiry, strike), 0.0
        time, length = handle.timeFromReference(expiry), max(round(swap_length * 12), 1) / 12
        return handle.volatility(time, length, strike), handle.shift(time, length) if self.kind == "lognormal" else 0.0


def checked_keying(keyed_by: Keying | None, index: ql.IborIndex | None = None) -> Keying:
    """By default a quote's volatility runs off from the first fixing. Only an overnight `index` has a choice."""
    if keyed_by is not None and keyed_by not in get_args(Keying):
        raise InputError(f"keyed_by is {keyed_by!r}; {suggestion(str(keyed_by), get_args(Keying))}")
    if keyed_by == "last fixing" and index is not None and not is_overnight(index):
        raise InputError(f"keyed_by is for overnight caps, and a caplet on {index.name()} has one fixing; leave it out")
    return keyed_by or "first fixing"


def require_product(product: Product, quoted: Product) -> None:
    if product != quoted:
        raise UnsupportedError(f"a {product} cannot be priced from {quoted} volatilities")


def years_with_run_off(first: Floats, last: Floats) -> Floats:
    """The years for which variance accrues, if volatility falls linearly from the first fixing to the last.

    That is t₁⁺ + (t₂ − t₁⁺)³/(3·(t₂ − t₁)²) (Lyashenko and Mercurio, 2019). A term rate has t₁ = t₂.
    """
    until_first = np.maximum(first, 0.0)
    period = np.where(last > first, last - first, 1.0)
    return np.asarray(until_first + np.maximum(last - until_first, 0.0) ** 3 / (3 * period**2))


def quoted_length(start: Dates, end: Dates) -> Floats:
    """A swap's length in years, to the nearest month, so that holidays do not move it off its quote."""
    return np.asarray(np.maximum(np.round((end - start) * 12 / 365.25), 1) / 12)

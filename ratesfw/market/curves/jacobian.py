"""How a market's discount factors move with its quotes, without building any curve again.

Each quote q is the fair rate R(x) of an instrument, where x has the logarithms of all the curves' nodes. So
∂x/∂q = (∂R/∂x)⁻¹, and the engines give ∂R/∂x through the instruments' own hedges.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import QuantLib as ql

from ratesfw.claims import Batch, Bonds, Valuation
from ratesfw.engines import DiscountingEngine
from ratesfw.foundation.arrays import Floats, Ints
from ratesfw.foundation.curves import Curve, IndexLink
from ratesfw.foundation.dates import Dates, serials
from ratesfw.foundation.errors import RatesError
from ratesfw.foundation.native import Today
from ratesfw.market.curves.interpolations import IS_LINEAR_IN_NODES, node_weights
from ratesfw.market.curves.live_curve import LiveCurve
from ratesfw.market.curves.quoted_instruments import Ratio, ratios_of
from ratesfw.market.curves.rate_helpers import zero_rate_of
from ratesfw.market.quote_rows import NODES, CurveQuote

_BASIS_POINT, _REPRICED = 1e-4, 1e-10


class _Quoted(NamedTuple):
    """One quote. It has one node, at the end of its instrument."""

    curve: LiveCurve
    row: CurveQuote
    span: Dates  # the start and the end of a rate that is two discount factors; else empty
    years: float


@dataclass(frozen=True, eq=False)
class _Instruments:
    """Those of one date. The quotes of each curve are in the order of their nodes."""

    quoted: list[_Quoted]
    nodes: dict[Curve, tuple[slice, Dates, str]]  # each curve's place, dates and interpolation
    ratios: Valuation  # of each numerator, and then of each denominator
    quote_of_ratio: Ints


class QuoteJacobian:
    """`lends_volatility` says that the futures' convexity is a lognormal model's, which grows as the rate squared."""

    def __init__(self, curves: Mapping[str, LiveCurve], discount: str, lends_volatility: bool) -> None:
        self._curves, self._discount, self._lends_volatility = list(curves.values()), curves[discount], lends_volatility
        self._kept: tuple[list[object], _Instruments] | None = None

    def price_changes(self, bonds: Sequence[Bonds], prices: Floats) -> dict[int, Floats]:
        """By the `id` of each quote, the bonds' changes for one basis point; none if the curves must be rebuilt."""
        session = Curve.of(self._discount.handle).session
        for curve in self._curves:
            # A model that is fitted again moves the futures' convexity, and so the curves in a second way.
            if session and session.refit and any(row.instrument == "future" for row in curve.quotes):
                return {}
            is_annual = IndexLink.of(curve.index).compounds_annually
            if curve.is_relinked() or is_annual or curve.description.interpolation not in IS_LINEAR_IN_NODES:
                return {}
        try:
            instruments = self._instruments()
            weights, by_node = self._weights(instruments, bonds), self._rates_by_node(instruments)
        except RatesError:  # an instrument that QuantLib's helper prices, and the engine does not
            return {}
        if weights is None or by_node is None:
            return {}
        rates_by_node, moves = by_node
        changes = (prices[:, None] * weights @ np.linalg.solve(rates_by_node, np.diag(moves))).T
        return {id(one.curve.quotes[one.row]): own for one, own in zip(instruments.quoted, changes, strict=True)}

    def _instruments(self) -> _Instruments:
        stamp = [Today.read().date, *(curve.helpers for curve in self._curves)]
        if self._kept is not None and self._kept[0] == stamp:
            return self._kept[1]
        quoted, nodes, ratios = list[_Quoted](), {}, list[tuple[int, Ratio]]()
        for curve in self._curves:
            helpers = sorted(curve.helpers.items(), key=lambda item: item[1].pillarDate())
            place = slice(len(quoted), len(quoted) + len(helpers))
            dates = serials([helper.pillarDate() for _, helper in helpers])
            nodes[Curve.of(curve.handle)] = place, dates, curve.description.interpolation
            for row, helper in helpers:
                own = ratios_of(row, curve.index, curve.description.index.conventions, curve.other)
                ratios += [(len(quoted), ratio) for ratio in own]
                span = helper.earliestDate(), helper.latestRelevantDate()
                years = (
                    (span[1] - span[0]) / 365
                    if row.instrument in NODES
                    else curve.index.dayCounter().yearFraction(*span)
                )
                quoted.append(_Quoted(curve, row, serials(() if own else span), years))
        parts = [ratio.numerator for _, ratio in ratios] + [ratio.denominator for _, ratio in ratios]
        valuation = DiscountingEngine(self._discount.handle).valuation(Batch(parts))
        self._kept = stamp, _Instruments(quoted, nodes, valuation, np.array([at for at, _ in ratios], dtype=np.int64))
        return self._kept[1]

    def _weights(self, instruments: _Instruments, bonds: Sequence[Bonds]) -> Floats | None:
        """∂ln P/∂x, with a row for each bond."""
        tables = []
        for _, curve, dates in bonds:
            tables.append(np.zeros((len(dates), len(instruments.quoted))))
            if curve not in instruments.nodes:
                return None
            place, nodes, interpolation = instruments.nodes[curve]
            today = Today.read().date
            if (own := node_weights(interpolation, nodes - today, dates - today)) is None:
                return None
            tables[-1][:, place] = own
        return np.vstack(tables)

    def _rates_by_node(self, instruments: _Instruments) -> tuple[Floats, Floats] | None:
        """∂R/∂x, and each R's move for a basis point on its quote. None unless every R is indeed its quote."""
        count, quote_of_ratio = len(instruments.quoted), instruments.quote_of_ratio
        rates, slopes = np.zeros(count), np.zeros((count, count))
        if len(quote_of_ratio):
            holdings = instruments.ratios.holdings()
            if (weights := self._weights(instruments, holdings.bonds)) is None:
                return None
            prices = np.concatenate([bonds.prices() for bonds in holdings.bonds])
            above, below = np.split(instruments.ratios.npvs(), 2)
            of_above, of_below = np.split(holdings.matrix @ (prices[:, None] * weights), 2)
            np.add.at(rates, quote_of_ratio, above / below)
            np.add.at(slopes, quote_of_ratio, (of_above - (above / below)[:, None] * of_below) / below[:, None])

        moves = np.full(count, _BASIS_POINT)
        for at, (curve, row, span, years) in enumerate(instruments.quoted):
            quote = curve.quotes[row].value()
            if len(span):
                bonds = Bonds(curve.name, Curve.of(curve.handle), span)
                if (weights := self._weights(instruments, [bonds])) is None:
                    return None
                growth = np.divide(*bonds.prices())
                rates[at] = np.log(growth) / years if row.instrument in NODES else (growth - 1) / years
                slopes[at] = (weights[0] - weights[1]) * (1.0 if row.instrument in NODES else growth) / years
            if row.instrument == "future":
                moves[at] = -_BASIS_POINT * (1 - self._convexity_slope(curve, 1 - quote / 100, rates[at], years))
            elif abs(rates[at] - (zero_rate_of(row, quote) if row.instrument in NODES else quote)) > _REPRICED:
                return None
            elif row.instrument == "annual-zero":
                moves[at] /= 1 + quote
        return slopes, moves

    def _convexity_slope(self, curve: LiveCurve, rate: float, forward: float, years: float) -> float:
        """A future's convexity is proportional to 1 + δ·rate, where δ is a day for an average."""
        years = 1 / 360 if years < 0.12 and curve.index.tenor() == ql.Period("1D") else years
        lent = 2 / rate if self._lends_volatility and rate else 0.0
        return float((rate - forward) * (years / (1 + years * rate) + lent))

"""Any payoff of a swap rate, a bond price or a spread of two swap rates, in a Gaussian model with two factors."""

from dataclasses import dataclass

import numpy as np

from ratesfw.claims import Contingent, Group, Linear, Payoff
from ratesfw.claims.ratios import signed_ratios
from ratesfw.engines.core.cashflows import level_columns
from ratesfw.engines.core.context import Context
from ratesfw.engines.core.fixings import StoredLevels
from ratesfw.engines.core.legs import RatioLegs
from ratesfw.engines.core.pricer import Columns, Pricer
from ratesfw.engines.gaussian.lognormal_terms import LognormalTerms, lognormal_terms
from ratesfw.engines.gaussian.term_times import TermTimes
from ratesfw.foundation.arrays import Bools, Floats, Ints
from ratesfw.models import GaussianIntegrals
from ratesfw.numerics.plane_sums import turned
from ratesfw.numerics.quadrature import crossings, hermite_nodes, normal_nodes

_NODES_ACROSS = 7


@dataclass(frozen=True, eq=False)
class _Part:
    """The rows of one ratio that have not fixed."""

    sign: float
    rows: Ints
    times: TermTimes
    in_numerator: Bools  # by term


@dataclass(frozen=True, eq=False)
class SignedRatios:
    """Levels that are each what is `known`, plus one or two ratios of sums of terms."""

    known: Floats
    is_open: Bools
    parts: list[_Part]

    @classmethod
    def of(cls, claims: Contingent, context: Context) -> "SignedRatios":
        known, is_open, parts = np.zeros(len(claims)), np.zeros(len(claims), dtype=bool), []
        for sign, ratios in signed_ratios(claims.observable):
            stored = StoredLevels.of(ratios, context)
            known, is_open[stored.open] = known + sign * stored.level, True
            if len(stored.open):
                legs = RatioLegs.of(ratios.take(stored.open))
                times = TermTimes.of([*legs.numerator, *legs.denominator], ratios.date[stored.open], context)
                parts.append(_Part(sign, stored.open, times, times.terms.leg_number < len(legs.numerator)))
        return cls(known, is_open, parts)

    def under(self, law: GaussianIntegrals) -> "SignedTerms":
        terms = [lognormal_terms(part.times, law) for part in self.parts]
        width = max((int(own.by_date.counts.max()) for own in terms), default=1)
        loadings, sides, cells = np.zeros((max(len(terms), 1), law.factors, len(self.known), width)), [], []
        for table, part, own in zip(loadings, self.parts, terms, strict=False):
            cells.append((part.rows[own.by_date.row], own.by_date.count_from(0 * part.rows)))
            table[:, *cells[-1]] = own.vectors
            sides.append((own.only(part.in_numerator), own.only(~part.in_numerator)))
        return SignedTerms(self, loadings, sides, cells)


@dataclass(frozen=True, eq=False)
class SignedTerms:
    """Their terms under one model, in tables that are padded with zeros. `cells` has each term's row and column."""

    ratios: SignedRatios
    loadings: Floats  # by ratio, factor, row and term
    sides: list[tuple[LognormalTerms, LognormalTerms]]
    cells: list[tuple[Ints, Ints]]

    @property
    def known(self) -> Floats:
        return self.ratios.known

    def amounts(self, discounts: Floats) -> Floats:
        """By ratio, numerator or denominator, row and term. A ratio that has fixed is zero over one."""
        tables = np.zeros((len(self.loadings), 2, *self.loadings.shape[2:]))
        tables[:, 1, :, 0] = 1.0
        for table, part, (above, below), cells in zip(tables, self.ratios.parts, self.sides, self.cells, strict=False):
            table[:, *cells] = part.sign * above.amounts(discounts), below.amounts(discounts)
        return tables

    def forwards(self, amounts: Floats) -> Floats:
        sums = amounts.sum(axis=3)
        return np.asarray(self.known + (sums[:, 0] / sums[:, 1]).sum(axis=0))

    def gradients(self, amounts: Floats, rows: Ints) -> Floats:
        """By factor and row, the levels' derivatives by the state, at the forwards."""
        above, below = amounts[:, 0, rows], amounts[:, 1, rows]
        numerator, denominator = above.sum(axis=2, keepdims=True), below.sum(axis=2, keepdims=True)
        by_term = (below * numerator / denominator - above) / denominator
        return np.asarray((by_term[:, None] * self.loadings[:, :, rows]).sum(axis=(0, 3)))


class PlaneRatioPricer(Pricer[Contingent, GaussianIntegrals]):
    """As `RatioPricer`, with adaptive quadrature along each level's gradient, and Gauss's nodes across it."""

    ratios: SignedRatios
    payment_slots: slice | None
    prepared: tuple[SignedTerms, Floats]  # and the state's mean under the measure of each payment

    def __init__(self, group: Group[Contingent], context: Context) -> None:
        super().__init__(group, context)
        self.ratios = SignedRatios.of(self.claims, context)
        self.payment_slots = None if self.claims.margined else context.discount(self.claims.payment)

    def prepare(self, law: GaussianIntegrals) -> None:
        times = self.context.clock.times
        fixing, payment = (
            times(self.claims.observable.known_on()),
            times(self.claims.payment) * (not self.claims.margined),
        )
        of_fixing, of_payment = (
            law.loading_vectors(fixing, maturity, fixing, fixing) for maturity in (fixing, payment)
        )
        self.prepared = self.ratios.under(law), of_fixing - of_payment

    def values(self, discounts: Floats) -> Floats:
        discount = 1.0 if self.payment_slots is None else discounts[self.payment_slots]
        return np.asarray(self.claims.amount * discount * self._moments(discounts, self.claims.payoff)[0])

    def explain(self, discounts: Floats) -> Columns:
        terms = self.prepared[0]
        forward = terms.forwards(terms.amounts(discounts))
        move, square = self._moments(discounts, Linear(np.ones(len(forward)), -forward))
        years = self.context.clock.times(self.claims.observable.known_on())
        return level_columns(forward, forward + move, np.sqrt(np.maximum(square - move**2, 0.0)), years)

    def _moments(self, discounts: Floats, payoff: Payoff) -> Floats:
        """The mean of each row's payoff, and of its square."""
        (terms, centre), rows = self.prepared, np.flatnonzero(self.ratios.is_open)
        amounts, moments = terms.amounts(discounts), np.zeros((2, len(self.owner)))
        fixed = np.flatnonzero(~self.ratios.is_open)
        moments[0, fixed] = payoff(fixed, terms.known[fixed])
        moments[1] = moments[0] ** 2
        if not len(rows):
            return moments
        angle = np.arctan2(*terms.gradients(amounts, rows)[::-1])[:, None]
        along, across = turned(terms.loadings[:, :, rows].swapaxes(0, 1), angle)
        centre_along, centre_across = turned(centre[:, rows, None], angle)
        for shock, chance in zip(*hermite_nodes(_NODES_ACROSS), strict=True):
            exponents = along * (centre_along + along / 2) + across * (centre_across + shock + across / 2)
            moved = amounts[:, :, rows] * np.exp(-exponents)[:, None]

            def level(at: Ints, z: Floats, moved: Floats = moved) -> Floats:
                sums = np.einsum("psik,pik->spi", moved[:, :, at], np.exp(-along[:, at] * z[:, None]))
                return np.asarray(terms.known[rows[at]] + (sums[0] / sums[1]).sum(axis=0))

            def paid(at: Ints, z: Floats) -> Floats:
                return payoff(rows[at], level(at, z))

            breaks = crossings(level, payoff.breaks()[rows])
            for nodes in normal_nodes(paid, breaks, payoff.has_unknown_breaks, tolerance=1e-11):
                for power, moment in enumerate(moments, 1):
                    moment[rows] += chance * np.bincount(nodes.row, nodes.weight * nodes.value**power, len(rows))
        return moments

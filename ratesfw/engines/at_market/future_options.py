"""Calls and puts on futures, at a quoted volatility around the model's futures rate."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from ratesfw.claims import Batch, Call, Contingent, Exercise, FuturesRates, Group, Linear, Put, Rates, Vanilla
from ratesfw.engines.core.cashflows import level_columns
from ratesfw.engines.core.context import Context
from ratesfw.engines.core.forecast import Coupons
from ratesfw.engines.core.pricer import Columns
from ratesfw.engines.core.summaries import Summary, SummaryPricer, discount_summary
from ratesfw.engines.gaussian.growth import growth_law
from ratesfw.engines.quoted.volatility import QuotedOptions, VolatilitySource, years_with_run_off
from ratesfw.foundation.arrays import Floats, Ints, Sparse
from ratesfw.foundation.dates import Dates
from ratesfw.foundation.errors import UnsupportedError
from ratesfw.models import GaussianIntegrals
from ratesfw.numerics.laws import density, same_price


def as_options_on_futures(group: Group[Exercise], today: int) -> Iterator[tuple[Ints, Contingent]]:
    """The American rights that are plain calls or puts on one future: their rows, and those options as Europeans."""
    rights = group.claims
    if not rights.is_linear:
        return
    is_simple = [
        len(tables) == 1 and len(tables[0]) == 1 and dates[0] <= today and not fees.any()
        for tables, dates, fees in zip(rights.underlying, rights.dates, rights.fees, strict=True)
    ]
    simple = np.flatnonzero(is_simple)
    for futures, numbers in Batch(rights.underlying[simple].tolist()).groups:
        if not (isinstance(futures, Contingent) and futures.margined and isinstance(futures.payoff, Linear)):
            continue
        if not isinstance(futures.observable, Rates):
            continue
        size = futures.amount * futures.payoff.gearing
        for payoff, own in ((Call, np.flatnonzero(size > 0)), (Put, np.flatnonzero(size < 0))):
            if len(own):
                rows, strike = simple[numbers[own]], -futures.payoff.spread[own] / futures.payoff.gearing[own]
                future, amount = FuturesRates(futures.observable.take(own), rights.payment[rows]), np.abs(size[own])
                yield rows, Contingent(future, payoff(strike), rights.payment[rows], amount * rights.amount[rows])


class _Prepared(NamedTuple):
    convexity: Floats  # of the futures rate, by growth factor
    drift: Floats  # by claim: the rate's mean under the premium's measure, less the futures rate
    options: QuotedOptions


class FutureOptionPricer(SummaryPricer[Contingent, GaussianIntegrals]):
    """The volatility is the option's own quote if `is_listed`; or else that of the caplet on its future's period.

    A listed volatility gives the price of the listed option, whatever its exercise, as `impliedVolatility` does. With a
    caplet's, the rate also has the model's drift from discounting, and an American option a premium for early exercise.
    """

    volatility: VolatilitySource
    is_listed: bool
    is_american: bool
    payoff: Vanilla
    coupons: Coupons
    payment_slots: slice
    prepared: _Prepared

    def __init__(
        self,
        group: Group[Contingent],
        context: Context,
        volatility: VolatilitySource,
        is_listed: bool,
        is_american: bool,
    ) -> None:
        super().__init__(group, context)
        assert isinstance(self.claims.payoff, Vanilla)
        self.volatility, self.is_listed, self.is_american = volatility, is_listed, is_american
        self.payoff, self.payment_slots = self.claims.payoff, context.discount(self.claims.payment)
        self.coupons = Coupons.of(self.claims, context)

    def prepare(self, law: GaussianIntegrals) -> None:
        forecast, coupon, expiry = self.coupons.forecast, self.coupons.of_claim, self.claims.observable.known_on()
        first_fixing, last_fixing = forecast.first_fixing[coupon], forecast.last_fixing[coupon]
        first, last, years = (self.volatility.years(day, self.context) for day in (first_fixing, last_fixing, expiry))
        if self.is_listed:
            options = QuotedOptions.of("future option", self.owner, expiry, years)
            last_fixing = future_ends(self.claims)
        else:
            # The caplet's variance, less that which comes after the option's expiry.
            years = years_with_run_off(first, last) - years_with_run_off(first - years, last - years)
            listed_at = last_fixing if self.volatility.overnight_keying() == "last fixing" else first_fixing
            options = QuotedOptions.of("caplet", self.owner, np.maximum(listed_at, self.context.today.date + 1), years)
            if self.volatility.overnight_keying() is None and (first < last).any():
                raise UnsupportedError("the caplet structure may list an overnight caplet at either end; pass keyed_by")
        options = options._replace(first_fixing=first_fixing, last_fixing=last_fixing)
        of_future = growth_law(dataclasses.replace(self.coupons, is_margined=True), law).convexity
        of_option = of_future if self.is_listed else growth_law(self.coupons, law).convexity
        drift = forecast.formula.rates(of_option) - forecast.formula.rates(of_future)
        self.prepared = _Prepared(of_future, drift[coupon], options)

    def summaries(self, discounts: Floats) -> list[Summary]:
        """The futures rate, and the discount factor of the premium."""
        forecast, coupon, convexity = self.coupons.forecast, self.coupons.of_claim, self.prepared.convexity

        def holdings(slopes: Floats) -> Sparse:
            shape = self.context.trades, len(forecast.accrual)
            return sparse.csr_array((slopes, (self.owner, coupon)), shape=shape) @ forecast.rate_jacobian(
                discounts, convexity
            )

        rates = forecast.formula.rates(forecast.growths(discounts) * convexity)[coupon]
        discount = discount_summary(discounts, self.payment_slots, self.owner, self.context)
        return [Summary(rates, np.ones(len(rates)), holdings), discount]

    def formula(self, values: list[Floats]) -> Floats:
        payoff, (_, drift, options) = self.payoff, self.prepared
        rate, discount = values[0], np.ones(len(drift)) if self.claims.margined else values[1]
        law, gain = self.volatility.law(options, rate + drift, payoff.strike), payoff.gain(np.arange(len(rate)), rate)
        value = discount * law.option(payoff.strike, payoff.sign)[0]
        if self.is_american and not self.is_listed:
            value = value + early_exercise_premium(gain, payoff.sign * drift, same_price(law, payoff.strike), discount)
        return np.asarray(self.claims.amount * (np.maximum(value, gain) if self.is_american else value))

    def explain(self, discounts: Floats) -> Columns:
        rate, options = self.summary_values(discounts)[0] + self.prepared.drift, self.prepared.options
        deviation = same_price(self.volatility.law(options, rate, self.payoff.strike), self.payoff.strike)
        forward = self.coupons.forecast.forwards(discounts)[self.coupons.of_claim]
        return level_columns(forward, rate, deviation, self.context.clock.times(self.claims.observable.known_on()))


def future_ends(options: Contingent) -> Dates:
    """With its expiry, the end of its future's period tells one listed option from another."""
    assert isinstance(options.observable, FuturesRates)
    return options.observable.rates.end


def early_exercise_premium(gain: Floats, drift: Floats, deviation: Floats, discount: Floats) -> Floats:
    """The quadratic approximation of Barone-Adesi and Whaley (1987), for a normal rate. Exercise now pays `gain`.

    In standard deviations, with m the gain's `drift` until expiry, the premium is (1 − P·N(d* + m))·exp(q·(d − d*))/q.
    There q² + 2mq = −2·ln P/(1 − P), and exercise is optimal from the gain d*. With no interest to earn, it never is.
    """
    pays = (discount < 1 - 1e-12) & (deviation > 0)
    p, deviation = np.where(pays, discount, 0.5), np.where(pays, deviation, 1.0)
    m = drift / deviation
    q, boundary, step = np.sqrt(m * m - 2 * np.log(p) / (1 - p)) - m, np.full(len(p), 16.0), 8.0
    while step > 1e-13:
        exercised = ndtr(boundary + m)
        held = p * ((boundary + m) * exercised + density(boundary + m)) + (1 - p * exercised) / q
        boundary, step = boundary + step * np.sign(held - boundary), step / 2
    # Beyond the boundary the option is worth its gain, which the caller takes as a floor.
    distance = gain / deviation - boundary
    premium = deviation * (1 - p * ndtr(boundary + m)) / q * np.exp(q * np.minimum(distance, 0.0))
    return np.where(pays & (distance < 0), premium, 0.0)

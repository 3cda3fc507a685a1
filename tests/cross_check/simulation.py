"""Simulation with control variates, which makes its error small enough to show a fault of a few basis points."""

import numpy as np
import QuantLib as ql

import ratesfw as rf
from ratesfw.engines.simulation.pricers import PathPricer
from tests.models.users_models import Vasicek

_NEGLIGIBLE = 1e-6  # a mixture of controls that varies less would only magnify their rounding
_MOST_DATES, _STRIKES = 4, np.array([-1.5, -0.7, 0.0, 0.7, 1.5])  # in standard deviations


def simulated(claims, model, market, paths, seed):
    """The value of some claims, and its standard error."""
    exact = rf.HullWhite(model.curve, *model.parameters().values()) if isinstance(model, Vasicek) else model
    controls = [] if isinstance(model, rf.BlackKarasinski) else _controls(claims, market)
    valuation = rf.MonteCarloEngine(model, paths, seed).valuation(rf.Batch([[claims], *(one.owed for one in controls)]))
    samples = _samples(valuation, 1 + len(controls))
    if not controls:
        return samples[0].mean(), samples[0].std() / np.sqrt(samples.shape[1])
    misses = samples[1:].T - rf.Portfolio(controls, rf.engine_for(exact)).npvs().to_numpy()
    design = np.column_stack([np.ones(len(misses)), misses])
    weights, *_ = np.linalg.lstsq(design, samples[0], rcond=_NEGLIGIBLE)
    # Each path's residual is the one that it would have if it were left out of the fit: rare payoffs are overfitted.
    inverse = np.linalg.pinv(design, rcond=_NEGLIGIBLE)
    residuals = (samples[0] - design @ weights) / np.maximum(1 - np.einsum("ij,ji->i", design, inverse), 1e-3)
    return weights[0], np.sqrt(((inverse[0] * residuals) ** 2).sum())


def _samples(valuation, trades):
    """By trade and antithetic pair."""
    now, blocks = valuation.current(), []
    valuation._paths.learn(now.discounts)
    for paths in valuation._paths.blocks(now.discounts):
        values = np.zeros((trades, paths.size))
        for pricer in now.built.pricers:
            own = pricer.pathwise(paths) if isinstance(pricer, PathPricer) else pricer.values(now.discounts)[:, None]
            np.add.at(values, pricer.owner, own)
        blocks.append(np.add(*np.hsplit(values, 2)) / 2)
    return np.hstack(blocks)


def _controls(claims, market):
    """Options on zero-coupon bonds, whose values are exact, on some of the dates that decide what the claims pay."""
    today = market.date.serialNumber()
    if isinstance(claims, rf.Exercise):
        dates = claims.remaining(today)[0][0]
    else:
        dates = claims.observable.known_on() if isinstance(claims, rf.Contingent) else claims.payment
    dates, controls = np.unique(dates[dates > today]), []
    for date in np.unique(dates[np.linspace(0, len(dates) - 1, _MOST_DATES).astype(int)] if len(dates) else dates):
        expiry = market.date + int(date - today)
        forward = market.discount_curve.discount(expiry + 365) / market.discount_curve.discount(expiry)
        strikes = forward * np.exp(0.009 * np.sqrt((date - today) / 365) * _STRIKES)
        controls += [rf.BondOption([(expiry + 365, 1.0)], expiry, strike) for strike in strikes]
        controls.append(rf.ZeroCouponBond(expiry))
        if isinstance(claims, rf.Exercise):
            controls += _paid_later(claims, market, int(date), 1 / strikes - 1, 4 if len(dates) == 1 else 2)
    return controls


def _paid_later(option, market, date, strikes, count):
    """Digitals on a one-year rate, which are discounted along the path as the flows that exercise brings are."""
    last = max(table.end.max() for table in option.underlying[0])
    terms = market.index(market.discount_name).currency(), ql.NullCalendar(), ql.Unadjusted, False
    rate = rf.TermRates(
        ql.IborIndex("Control", ql.Period("1Y"), 0, *terms, ql.Actual365Fixed(), market.discount_curve), [date]
    )
    payments = np.unique(np.linspace(date, max(date, last), count + 1).astype(int))
    return [rf.Trade(rf.Contingent(rate, rf.Digital(lower=k), [day])) for k in strikes[1:-1] for day in payments]

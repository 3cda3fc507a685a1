"""Henrard (2005), corrected, on Ibor and overnight futures."""

from itertools import pairwise

import numpy as np
import pytest
import QuantLib as ql

import ratesfw as rf
from tests.integrals import VOLATILITIES, N, years
from tests.support import SOFR_DAYS, TODAY, day, flat, priced, set_date, sloped, store_fixings

every_volatility = pytest.mark.parametrize("nu", VOLATILITIES.values(), ids=VOLATILITIES)
POINTS = 1e-8


@every_volatility
def test_theorems_1_and_2_on_two_curves(nu):
    curve, forward = sloped(0.04), sloped(0.045)
    engine, future = rf.HjmEngine(nu.build(curve)), rf.IborFuture(ql.Euribor3M(forward), "2026-06-17")
    expiry, delta = day("2025-06-13"), (future.end - future.start) / 360
    theta, t0, t1, t2 = map(years, (expiry, day("2026-06-15"), future.start, future.end))

    def integral(weight, start, end):
        return nu.integral(lambda s: weight(s) * (nu(s, t2) - nu(s, t1)), start, end)

    growth = forward.discount(future.start) / forward.discount(future.end)
    alpha, gamma = integral(lambda s: nu(s, t2), 0, theta), np.exp(integral(lambda s: nu(s, t2), theta, t0))
    price = 100 - 100 * (growth * gamma * np.exp(alpha) - 1) / delta
    assert priced(future, engine).price() == pytest.approx(price, abs=POINTS)
    assert future.convexity_adjustment() == pytest.approx(1 - price / 100 - (growth - 1) / delta, abs=1e-12)
    sigma1, level = np.sqrt(integral(lambda s: nu(s, t2) - nu(s, t1), 0, theta)), 0.04 + 1 / delta
    kappa = (np.log(growth * gamma / delta / level) - sigma1**2 / 2 + alpha) / sigma1
    for margined in (False, True):
        sigma12 = 0.0 if margined else integral(lambda s: nu(s, theta), 0, theta)
        mean, z = gamma / delta * growth * np.exp(alpha - sigma12), kappa - sigma12 / sigma1
        expected = np.array([level * N(-z) - mean * N(-z - sigma1), mean * N(z + sigma1) - level * N(z)])
        options = [rf.FutureOption(future, expiry, 96.0, call=call, margined=margined) for call in (True, False)]
        expected *= 100 * (1.0 if margined else curve.discount(expiry))
        assert [priced(option, engine).price() for option in options] == pytest.approx(expected, abs=POINTS)


@every_volatility
@pytest.mark.parametrize("start", ["2024-03-04", "2025-07-21"])
def test_overnight_futures_against_the_daily_integrals(nu, start):
    curve, start = sloped(0.04), day(start)
    index, end = ql.Sofr(curve), start + 35
    store_fixings(index, 0.05)
    dates, engine = SOFR_DAYS.businessDayList(start, end), rf.HjmEngine(nu.build(curve))
    interests = [index.fixing(first) * (second - first) / 360 for first, second in pairwise(dates)]
    times, last, log_gamma, averaged = [max(years(date), 0) for date in dates], years(end), 0.0, 0.0
    for before, b, e, interest in zip([0, *times], times, times[1:], interests, strict=False):
        log_gamma += nu.integral(lambda s, b=b: nu(s, last) * (nu(s, last) - nu(s, b)), before, b)
        averaged += (1 + interest) * np.exp(nu.integral(lambda s, b=b, e=e: nu(s, e) * (nu(s, e) - nu(s, b)), 0, b)) - 1
    compounded = np.prod(np.add(interests, 1)) * np.exp(log_gamma) - 1
    for compounding, interest in (("daily", compounded), ("average", averaged)):
        future = priced(rf.OvernightFuture(index, start, end, compounding=compounding), engine)
        assert future.price() == pytest.approx(100 - 100 * interest * 360 / 35, abs=POINTS)


@pytest.mark.parametrize("code", ["SR3Z25", "SR1V24"])
def test_put_call_parity(code):
    curve = flat(0.04)
    engine, future = rf.HjmEngine(rf.HullWhite(curve, 0.03, 0.01)), rf.listed_future(code, ql.Sofr(curve))
    expiry, price = day("2024-10-11"), priced(future, engine).price()

    def forward(strike, margined):
        options = (rf.FutureOption(future, expiry, strike, call=call, margined=margined) for call in (True, False))
        return np.subtract(*(priced(option, engine).price() for option in options))

    assert forward(95.5, margined=True) == pytest.approx(price - 95.5, abs=1e-11)
    assert forward(95.5, False) - forward(96.5, False) == pytest.approx(curve.discount(expiry), abs=1e-11)


def test_implied_normal_volatility_is_bacheliers_on_the_futures_price():
    curve = flat(0.04)
    engine, future = rf.HjmEngine(rf.HullWhite(curve, 0.03, 0.01)), rf.listed_future("SR3Z27", ql.Sofr(curve))
    option = priced(rf.FutureOption(future, TODAY + 365, 96.25), engine)
    price = priced(future, engine).price()
    expected = ql.bachelierBlackFormulaImpliedVol(ql.Option.Call, 96.25, price, 1.0, 0.3, curve.discount(TODAY + 365))
    assert option.impliedVolatility(0.3) == pytest.approx(expected / 100, rel=1e-9)
    assert option.impliedVolatility() == pytest.approx(0.0092, abs=2e-4)
    assert option.NPV() == pytest.approx(2500 * option.price())


@pytest.mark.newer_quantlib
def test_position_value_and_final_settlement():
    curve = flat(0.04)
    index = ql.Sofr(curve)
    future = priced(rf.listed_future("SR3M24", index, contracts=-3, reference_price=96.0), rf.DiscountingEngine(curve))
    assert [future.NPV(), future.position_value(96.0)] == pytest.approx([-3 * 2500 * (future.price() - 96)] * 2)
    store_fixings(index, 0.05, last=day("2024-09-17"))
    set_date("2024-10-01")
    coupon = ql.OvernightIndexedCoupon(future.end, 1.0, future.start, future.end, index)
    assert future.price() == pytest.approx(100 - round(100 * coupon.rate(), 4), abs=1e-10)
    assert future.NPV() == 0 and future.isExpired()


def test_period_that_starts_on_a_holiday_takes_the_fixing_before():
    set_date("2024-06-27")
    curve = flat(0.05, ql.Actual360())
    index = ql.Sofr(curve)
    rates = {"06-18": 0.09, "06-20": 0.051, "06-21": 0.052, "06-24": 0.053, "06-25": 0.054, "06-26": 0.055}
    index.addFixings([day(f"2024-{text}") for text in rates], list(rates.values()))
    future = priced(rf.listed_future("SR3M24", index), rf.DiscountingEngine(curve))
    growth = np.prod(1 + np.array(list(rates.values())) * [1, 1, 3, 1, 1, 1] / 360) / curve.discount(day("2024-09-18"))
    assert (future.start.ISO(), future.end.ISO()) == ("2024-06-19", "2024-09-18")
    assert future.price() == pytest.approx(100 - 100 * (growth - 1) * 360 / 91, abs=1e-11)


def test_last_fixing_stops_accruing_at_the_end_of_the_period():
    set_date("2024-06-18")
    index = ql.Sofr()
    index.addFixings([day("2024-06-17"), day("2024-06-18")], [0.03, 0.09])
    future = priced(
        rf.OvernightFuture(index, "2024-06-17", "2024-06-19"), rf.HjmEngine(rf.HullWhite(flat(0.04), 0, 0.01))
    )
    assert future.price() == pytest.approx(93.999625, abs=1e-11)


def test_one_month_future_averages_over_calendar_days():
    index = ql.Sofr()
    store_fixings(index, 0.043, day("2022-12-30"), day("2023-01-31"))
    daily = [index.fixing(SOFR_DAYS.adjust(ql.Date(date, 1, 2023), ql.Preceding)) for date in range(1, 32)]
    future = priced(rf.listed_future("SR1F23", index), rf.DiscountingEngine(flat(0.04)))
    assert daily[:2] == [index.fixing(day("2022-12-30"))] * 2
    assert future.price() == pytest.approx(100 - round(100 * np.mean(daily), 3), abs=1e-11)


def test_strata_convexity_factor(published):
    inputs, expected, tolerance = published["strata_futures_convexity_factor"]
    set_date(inputs["valuation_date"])
    curve, model = flat(0.02, ql.ActualActual(ql.ActualActual.ISDA)), inputs["model"]

    def volatility(t, u):
        return np.array(model["sigma"])[np.searchsorted(model["sigma_breaks"], t)] * np.exp(-model["a"] * (u - t))

    future = priced(
        rf.IborFuture(ql.Euribor3M(curve), inputs["dates"][1]), rf.HjmEngine(rf.GaussianHJM(curve, volatility))
    )
    assert [date.ISO() for date in (future.last_trading_day, future.start, future.end)] == inputs["dates"]
    factor = (1 + (1 - future.price() / 100) * 91 / 360) * curve.discount(future.end) / curve.discount(future.start)
    assert factor == pytest.approx(expected["factor"], abs=tolerance)


def test_strata_payment_delay_factor(published):
    inputs, expected, tolerance = published["strata_payment_delay_factor"]
    curve = flat(0.02, ql.Thirty360(ql.Thirty360.European), ql.Date(1, 1, 2030))
    start, end, payment = (np.array([inputs[name]]) for name in ("t_start", "t_end", "t_pay"))
    for name, terms in inputs["models"].items():
        steps = [ql.Date(1, 1, 2030) + ql.Period(round(12 * t), ql.Months) for t in terms.get("sigma_breaks", [])]
        model = rf.HullWhite(curve, terms["a"], terms["sigma"], steps)
        law = model.law(model.clock())
        logs = [law.covariance(np.array([inputs[t]]), (start, end), (payment, end))[0] for t in ("t_from", "t_to")]
        assert np.exp(logs[1] - logs[0]) == pytest.approx(expected[name], abs=tolerance)


def test_kirikos_and_novak(published):
    inputs, expected, tolerance = published["ql_kirikos_novak"]
    rate, start = 1 - inputs["futures_price"] / 100, np.array([inputs["t_start"]])
    for (end, reversion), forward in zip(inputs["rows_t_end_a"], expected["forward"], strict=True):
        model, length = rf.HullWhite(flat(0.05), reversion, inputs["sigma"]), max(end - start[0], 1e-6)
        log_gamma = model.law(model.clock()).covariance(start, (start, start + length), (0 * start, start + length))[0]
        assert rate + (rate + 1 / length) * np.expm1(-log_gamma) == pytest.approx(forward, abs=tolerance)


def test_convexity_quote_is_quantlibs_bias_without_a_fixing_lag():
    curve = flat(0.04)
    future = rf.IborFuture(ql.GBPLibor(ql.Period("3M"), curve), "2029-03-21")
    quote = rf.convexity_quote(future, 94.0, rf.HullWhite(curve, 0.03, 0.015))
    assert quote.value() == pytest.approx(
        ql.HullWhite.convexityBias(94.0, years(future.start), years(future.end), 0.015, 0.03)
    )

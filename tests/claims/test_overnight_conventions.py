"""Which fixing each day earns, against QuantLib's coupons and published values."""

import itertools

import numpy as np
import pytest
import QuantLib as ql

import ratesfw as rf
from tests.support import SOFR_DAYS, TARGET, TODAY, day, flat, npv, priced, schedule, set_date, sloped, store_fixings


def rate(index, start, end, curve=None, **terms):
    claim = rf.Contingent(rf.OvernightRates(index, start, end, **terms), rf.Linear(), "2150-01-01", margined=True)
    return npv(rf.Trade(claim), rf.DiscountingEngine(curve or flat(0.04)))


@pytest.mark.parametrize(("lookback", "lockout", "shift"), list(itertools.product([0, 2, 5], [0, 2], [False, True])))
@pytest.mark.parametrize(
    ("start", "end"),
    [
        ("2021-03-15", "2021-04-15"),  # no fixing on Good Friday
        ("2023-03-15", "2023-04-17"),
        ("2024-02-15", "2024-05-15"),  # running
        ("2025-04-18", "2025-07-18"),  # starts on Good Friday
        ("2028-01-14", "2028-04-14"),  # ends on it
    ],
)
@pytest.mark.newer_quantlib
def test_compounded_rate_is_quantlibs(start, end, lookback, lockout, shift):
    index, start, end = ql.Sofr(sloped(0.04)), day(start), day(end)
    store_fixings(index, 0.05, day("2021-01-04"))
    terms = {"lookbackDays": lookback, "lockoutDays": lockout, "applyObservationShift": shift}
    expected = ql.OvernightIndexedCoupon(end, 1.0, start, end, index, **terms).rate()
    assert rate(index, start, end, lookback=lookback, lockout=lockout, observation_shift=shift) == pytest.approx(
        expected, abs=1e-13
    )


@pytest.mark.parametrize("lockout", [0, 2])
def test_every_day_accrues_once_when_periods_meet_on_good_friday(lockout):
    index, dates = ql.Sofr(), [day(text) for text in ("2025-01-17", "2025-04-18", "2025-07-18")]
    set_date("2025-08-01")
    fixings = SOFR_DAYS.businessDayList(dates[0], dates[-1])
    index.addFixings(fixings, [0.036] * len(fixings))
    averages = [rate(index, *pair, compounding="average", lockout=lockout) for pair in itertools.pairwise(dates)]
    assert averages == pytest.approx([0.036, 0.036], abs=1e-15)


def test_day_weights_move_only_with_the_observation_shift():
    index, monday = ql.Sofr(), day("2024-03-11")
    index.addFixings([monday - 4, monday - 3], [0.01, 0.09])
    terms = {"lookback": 2, "compounding": "average"}
    assert rate(index, monday, monday + 2, **terms) == pytest.approx(0.05)
    assert rate(index, monday, monday + 2, observation_shift=True, **terms) == pytest.approx(0.07)


def test_a_spread_is_compounded_on_forecast_days_too():
    index = ql.Sofr(flat(0.04))
    dates = SOFR_DAYS.businessDayList(TODAY + 7, TODAY + 98)
    growth = np.prod([1 + (index.fixing(b) + 0.01) * (e - b) / 360 for b, e in itertools.pairwise(dates)])
    assert rate(index, dates[0], dates[-1], daily_spread=0.01) == pytest.approx((growth - 1) * 360 / 91, abs=1e-13)


@pytest.mark.newer_quantlib
def test_brazilian_fixings_are_effective_rates_on_business_days():
    curve = flat(0.1)
    index, start, end = ql.Cdi(curve), day("2024-03-01"), day("2024-07-01")
    past = index.fixingCalendar().businessDayList(start, TODAY - 1)
    index.addFixings(past, [0.11] * len(past))
    expected = 1.11 ** (len(past) / 252)
    assert npv(rf.CompoundedNote(index, start, end), rf.DiscountingEngine(curve)) == pytest.approx(expected, abs=1e-14)


def test_yesterdays_missing_fixing_is_an_error_unless_forecasting_is_chosen():
    curve = flat(0.04)
    index = ql.Sofr(curve)
    store_fixings(index, 0.05, last=TODAY - 2)
    cap, model = rf.Cap(index, schedule("-1M", "1Y", "3M"), 0.04), rf.HullWhite(curve, 0.03, 0.01)
    with pytest.raises(rf.MissingFixingError, match="SOFR has no fixing for 2024-03-18; add it"):
        npv(cap, rf.HjmEngine(model))
    forecast = npv(cap, rf.HjmEngine(model, forecast_unpublished=True))
    index.addFixing(TODAY - 1, index.fixing(TODAY))
    assert npv(cap, rf.HjmEngine(model)) == pytest.approx(forecast, abs=1e-15)
    set_date(TODAY + 2)
    with pytest.raises(rf.MissingFixingError, match="2024-03-19;"):
        npv(cap, rf.HjmEngine(model, forecast_unpublished=True))


def test_a_stored_nan_is_a_missing_fixing():
    index = ql.Sofr(flat(0.04))
    index.addFixing(TODAY - 1, float("nan"))
    with pytest.raises(rf.MissingFixingError, match="2024-03-18"):
        rate(index, TODAY - 1, TODAY + 30)


@pytest.mark.parametrize("kind", [ql.Sofr, ql.Euribor3M])
def test_todays_fixing_is_used_if_stored(kind):
    curve = flat(0.04)
    index = kind(curve)
    start = index.valueDate(TODAY)
    end = index.maturityDate(start)
    cap = priced(rf.Cap(index, [start, end], 0.0), rf.HjmEngine(rf.HullWhite(curve, 0.03, 0.01)))
    assert cap.NPV() == pytest.approx(curve.discount(start) - curve.discount(end))
    ql.Settings.instance().enforcesTodaysHistoricFixings = True
    with pytest.raises(rf.MissingFixingError, match="2024-03-19"):
        cap.NPV()
    index.addFixing(TODAY, 0.09)
    assert cap.NPV() == pytest.approx(0.09 * (end - start) / 360 * curve.discount(end))


def test_a_coupon_fixed_but_not_paid_is_worth_its_amount_until_its_payment_date():
    curve, end = flat(0.04), TODAY - 1
    index = ql.Sofr(curve)
    store_fixings(index, 0.05)
    coupon = ql.OvernightIndexedCoupon(end + 2, 1.0, end - 91, end, index, spread=-0.04)
    cap = priced(rf.Cap(index, [end - 91, end], 0.04, payment_lag=2), rf.HjmEngine(rf.HullWhite(curve, 0.03, 0.01)))
    assert cap.NPV() == pytest.approx(coupon.amount() * curve.discount(end + 2), abs=1e-15)
    set_date(end + 2)
    assert cap.NPV() == 0
    ql.Settings.instance().includeReferenceDateEvents = True
    assert cap.NPV() == pytest.approx(coupon.amount(), abs=1e-15)


def test_early_payment_is_refused_unless_the_amount_is_known():
    curve, start, end = flat(0.04), day("2024-06-03"), day("2024-09-06")
    with pytest.raises(rf.InputError, match=r"payment on 2024-09-04 comes before compounded SOFR is known"):
        rf.CompoundedNote(ql.Sofr(curve), start, end, payment_date=end - 2, lookback=1)
    for terms in ({"lookback": 2}, {"lockout": 2}):
        note = rf.CompoundedNote(ql.Sofr(curve), start, end, payment_date=end - 2, **terms)
        expected = curve.discount(end - 2) * (1 + rate(ql.Sofr(curve), start, end, **terms) * 95 / 360)
        assert npv(note, rf.DiscountingEngine(curve)) == pytest.approx(expected)


@pytest.mark.parametrize("joint", [False, True])
def test_a_holiday_added_later_is_honoured_by_new_instruments(joint):
    curve, holiday = flat(0.04), day("2025-03-18")
    calendar = ql.JointCalendar(TARGET, ql.UnitedKingdom()) if joint else TARGET
    dates = ql.Schedule([day("2024-09-17"), day("2025-03-17")], calendar)

    def payment():
        swap = rf.OvernightIndexedSwap(ql.Estr(curve), dates, 0.04, payment_lag=1)
        return str(priced(swap, rf.DiscountingEngine(curve)).cashflows()["payment_date"].max().date())

    assert payment() == "2025-03-18"
    TARGET.addHoliday(holiday)
    assert payment() == "2025-03-19"


def test_past_fixings_are_read_once_for_a_thousand_trades(monkeypatch):
    curve, reads = flat(0.04), []
    index = ql.Sofr(curve)
    store_fixings(index, 0.05)
    original = ql.Index.timeSeries
    monkeypatch.setattr(ql.Index, "timeSeries", lambda self: reads.append(1) or original(self))
    dates = schedule("-5M", "2Y", "1Y")
    book = rf.Portfolio(
        [rf.OvernightIndexedSwap(ql.Sofr(curve), dates, 1e-5 * n) for n in range(1000)], rf.DiscountingEngine(curve)
    )
    assert book.npvs().is_monotonic_decreasing and len(reads) == 1
    pricers = book._valuation.current().built.pricers
    assert [len(pricer.coupons.payment) for pricer in pricers if hasattr(pricer, "coupons")] == [2]


def test_published_lookback_examples(published):
    inputs, expected, tolerance = published["arrc_sofr_lookback"]
    index = ql.Sofr()
    index.addFixings([day(date) for date in inputs["fixings"]], list(inputs["fixings"].values()))
    assert {name: rate(index, **terms) for name, terms in inputs["coupons"].items()} == pytest.approx(
        expected, abs=tolerance
    )


def test_published_seasoned_coupons(published):
    inputs, expected, tolerance = published["ql_sofr_seasoned_coupon"]
    set_date(inputs["valuation_date"])
    index = ql.Sofr(flat(inputs["forecast_flat_continuous_act360"], ql.Actual360()))
    index.addFixings([day(date) for date in inputs["fixings"]], list(inputs["fixings"].values()))
    for name, terms in inputs["coupons"].items():
        found = rate(index, terms["start"], terms["end"], daily_spread=terms.get("spread_compounded", 0.0))
        assert found == pytest.approx(expected[name], abs=tolerance)


def test_published_ois_value(published):
    inputs, expected, tolerance = published["ql_ois_pv"]
    set_date(inputs["start"])
    curve = flat(inputs["curve"]["flat_continuous"], ql.Actual360())
    swap = rf.OvernightIndexedSwap(
        ql.Estr(curve), [inputs["start"], inputs["end"]], inputs["fixed_rate"], notional=inputs["notional"]
    )
    assert npv(swap, rf.DiscountingEngine(curve)) == pytest.approx(expected["pv"], abs=tolerance)

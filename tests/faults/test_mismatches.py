"""Things that do not belong together are not priced together."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest
import QuantLib as ql

import ratesfw as rf
from ratesfw.files.book import products
from tests.support import ACT365, TARGET, THIRTY, day, edited, npv, read, set_date

pytestmark = pytest.mark.filterwarnings("error::ratesfw.RatesWarning")


def yearly(start="2025-09-17", tenor="5Y", frequency="1Y"):
    return rf.standard_schedule(TARGET, start, tenor, frequency)


def test_claims_of_another_currency_are_refused(usd, eur, curve, tmp_path):
    swap = rf.standard_swap(eur.index("Euribor6M"), "5Y", 0.02)
    bond = read(tmp_path, eur, "id=a product=zero_bond end=2030-01-02 notional=1 direction=buy")["a"]
    for trade in (swap, bond, 2 * bond):
        with pytest.raises(rf.InputError, match=r"trade 0: claims in EUR .* the USD curve"):
            rf.Portfolio([trade], usd.engine()).NPV()
    with pytest.raises(rf.InputError, match=r"EUR .* USD"):
        npv(swap, rf.BachelierEngine(usd.discount_curve, 0.01))
    with pytest.raises(rf.InputError, match="EUR and USD"):
        rf.Portfolio([swap, rf.standard_swap(ql.Sofr(curve), "5Y", 0.04)], rf.DiscountingEngine(curve)).NPV()
    with pytest.raises(rf.FileError, match="column index: SOFR is an index in USD, and the market is in EUR"):
        read(tmp_path, eur, "id=a product=zero_bond index=SOFR end=2030-01-02 notional=1 direction=buy")


def test_a_closed_market_is_an_error_even_on_its_own_date(folder):
    set_date("2025-09-15")
    with rf.Market.from_file(folder / "market.toml") as market:
        book, curve = rf.read_trades(folder / "trades.csv", market).portfolio(), market.discount_curve
        observer = ql.HullWhite(curve)  # which objects to an empty handle
        assert book.NPV() and observer.params()
    for use in (book.NPV, book.hedge, market.curves, partial(rf.read_trades, folder / "trades.csv", market)):
        with pytest.raises(rf.MarketDataError, match="is closed"):
            use()
    set_date("2020-01-02")
    market.close()
    assert ql.Settings.instance().evaluationDate == day("2020-01-02")
    del market, book, use
    with pytest.raises(rf.MarketDataError, match="is closed"):
        rf.zero_rate(curve, "2030-01-02")
    with pytest.raises(RuntimeError, match="empty Handle"):
        curve.discount(1.0)


def test_a_second_market_of_another_date_does_not_move_the_first(folder, eur):
    book = rf.read_trades(folder / "eur_trades.csv", eur).portfolio()
    value = book.NPV()
    with rf.Market.from_file(edited(folder, "market.toml", "2025-09-15", "2025-09-10")) as second:
        rf.check_product(rf.standard_cap(second.index("SOFR"), "1Y", 0.04), second.model, paths=2000)
        with pytest.raises(rf.MarketDataError, match=r"stands on 2025-09-15, but another market .* 2025-09-10"):
            book.NPV()
        set_date("2025-09-15")
        assert book.NPV() == pytest.approx(value, abs=1e-4)
    assert book.NPV() == pytest.approx(value, abs=1e-4)
    set_date("2025-09-12")
    assert abs(book.NPV() - value) > 100


def test_closing_markets_out_of_order_stops_the_later_one(folder, eur):
    later = rf.Market.from_file(folder / "market.toml")
    eur.close()
    with pytest.raises(rf.MarketDataError, match="stands on 2025-09-15"):
        later.curves()


def test_a_second_market_with_other_fixings_does_not_move_the_first(folder, usd):
    book = rf.read_trades(folder / "trades.csv", usd).portfolio()
    value = book.NPV()
    with rf.Market.from_file(folder / "calibrated.toml") as same_fixings:
        assert book.NPV() == pytest.approx(value, abs=1e-4)
        with pytest.raises(rf.InputError, match="another load"):
            rf.run_scenarios(book, same_fixings, {"up": {"parallel": 1}})
    edited(folder, "sofr_fixings.csv", "2025-09-12,0.04", "2025-09-12,0.05")
    with rf.Market.from_file(folder / "market.toml"), pytest.raises(rf.MarketDataError, match=r"fixing .* 2025-09-12"):
        book.NPV()
    assert book.NPV() == pytest.approx(value, abs=1e-4)


@pytest.mark.parametrize("notice", [0, 2])
def test_a_repayment_goes_with_its_coupon(engine, notice):
    dates, notionals = yearly(), np.array([1e6, 8e5, 6e5, 4e5, 2e5])
    bond, periods = rf.FixedRateBond(dates, 0.05, THIRTY, notional=notionals), rf.FixedPeriods(dates, THIRTY)
    native = ql.AmortizingFixedRateBond(0, notionals.tolist(), dates, [0.05], THIRTY)
    own = [periods.fixed(0.05, notionals), rf.Payments(periods.payment, 2e5)]
    remainder = rf.FixedRateBond(dates.after(dates[2]), 0.05, THIRTY, notional=notionals[2:])
    expected = npv(rf.BondOption(remainder, dates[2] - notice, 6e5), engine)
    for claims in (bond.owed, own, rf.from_quantlib(native).owed):
        assert npv(rf.Trade(rf.Exercise(dates[2] - notice, claims, fee=6e5)), engine) == pytest.approx(expected)
    if not notice:
        assert npv(rf.BondOption(bond, dates[2], 6e5), engine) == pytest.approx(expected)


def test_a_price_that_is_paid_on_the_exercise_date_is_still_delivered(engine):
    dates = yearly()
    bond = rf.FixedRateBond(dates, 0.04, THIRTY, notional=100)
    as_payment = rf.Exercise(dates[2], [*bond.owed, rf.Payments(dates[2], -100)])
    assert npv(rf.Trade(as_payment), engine) == pytest.approx(npv(rf.BondOption(bond, dates[2], 100), engine))


def test_an_exercise_whose_remainder_is_not_clear_is_refused(curve):
    sofr, dates = ql.Sofr(curve), yearly()
    swap = rf.standard_swap(ql.Euribor6M(curve), "5Y", 0.04, start=dates[0])
    lump = rf.Payments(dates[5], -0.22)
    quarterly, half_yearly = (rf.Periods(sofr, yearly(frequency=tenor)).floating() for tenor in ("3M", "6M"))
    apart = "would enter the .* leg from .* but the floating leg from"
    for date, underlying, words in [
        (dates[1], [rf.Periods(sofr, [dates[0], dates[5]]).floating(), lump], apart),
        (dates[1], [quarterly, lump], apart),
        (dates[1] + 100, swap.owed, apart),
        (dates[1] + 10, [quarterly, half_yearly.scaled(-1)], apart),
        (dates[2], rf.Payments(list(dates)[1:], [5, 5, 5, 5, 105]), "seller's or the buyer's"),
        (dates[2], [*swap.owed, rf.Payments(list(dates)[1:], 0.01)], "without the coupons"),
    ]:
        with pytest.raises(rf.InputError, match=words):
            rf.Exercise(date, underlying)
    assert len(rf.Exercise(dates[0], [quarterly, lump])) == 1


@dataclass
class CallableNote(rf.Instrument):
    schedule: ql.Schedule
    notional: float

    def claims(self):
        bond = rf.FixedRateBond(self.schedule, 0.05, THIRTY, notional=self.notional).owed
        call = rf.Exercise(list(self.schedule)[1:-1], bond, fee=self.notional)
        return [*bond, call.scaled(-1)]


def test_check_product_finds_an_inconsistent_remainder(curve, model):
    dates = yearly()
    swap = rf.standard_swap(ql.Euribor6M(curve), "5Y", 0.04, start=dates[0])

    class ZeroCouponSwaption(rf.Instrument):
        def claims(self):
            floating = rf.Periods(ql.Sofr(curve), [dates[0], dates[5]]).floating()
            return rf.Exercise(dates[1], [floating, rf.Payments(dates[5], -0.22)])

    for product in (ZeroCouponSwaption(), rf.Trade(rf.Exercise(dates[1] + 250, swap.owed, whole_periods=False))):
        with pytest.raises(rf.ProductCheckError, match=r"remainder: exercise on .* would enter"):
            rf.check_product(product, model)
    report = rf.check_product(rf.Swaption(swap, list(dates)[:3]), model).set_index("check")["result"]
    assert report["remainder"] == report["sold"] == "passed"


def test_check_product_finds_that_a_negative_notional_does_not_sell_a_callable(model):
    bought, mis_sold = CallableNote(yearly(), 100.0), CallableNote(yearly(), -100.0)
    with pytest.warns(rf.RatesWarning, match="a negative notional does not sell it"):
        assert rf.check_product(bought, model)["result"].iloc[-1] == "warning"
    for product, sold in ((mis_sold, None), (bought, mis_sold)):
        with pytest.raises(rf.ProductCheckError, match="sold: "):
            rf.check_product(product, model, sold=sold)
    assert rf.check_product(bought, model, sold=-bought)["result"].iloc[-1] == "passed"


def test_a_sold_row_is_minus_the_bought_one_even_if_its_builder_negates_the_notional(eur, tmp_path, monkeypatch):
    monkeypatch.setitem(
        products.PRODUCTS, "note", lambda row: CallableNote(row.schedule("1Y"), row.sign() * row.notional())
    )
    rows = (f"id={side} product=note index=ESTR end=5Y notional=100 direction={side}" for side in ("buy", "sell"))
    values = read(tmp_path, eur, *rows).portfolio().npvs()
    assert values["sell"] == -values["buy"] == -npv(CallableNote(yearly(), 100.0), eur.engine())


def test_periods_longer_than_the_indexs_tenor_draw_a_warning(eur, tmp_path):
    row = "id=a product=swap index=Euribor6M end=10Y notional=1 direction=pay strike=0.03"
    for frequency in ("10Y", "1Y"):
        with pytest.warns(rf.RatesWarning, match=r"trades\.csv, row 2: one fixing of Euribor6M .* zero-coupon swap"):
            read(tmp_path, eur, f"{row} frequency={frequency} fixed_frequency={frequency}")
    long_stub = [day("2025-10-17"), day("2026-09-17"), day("2027-03-17")]
    assert len(rf.Cap(eur.index("Euribor6M"), long_stub, 0.03).periods) == 2


@pytest.mark.parametrize("tenor", ["1Y", "3Y"])
@pytest.mark.newer_quantlib
def test_a_surface_that_quantlib_has_stripped_is_refused_or_honoured(curve, tenor):
    sofr, flat_volatilities = ql.Sofr(curve), {"1Y": 0.006, "2Y": 0.008, "3Y": 0.009, "5Y": 0.0095}
    surface = ql.CapFloorTermVolSurface(
        0,
        sofr.fixingCalendar(),
        ql.ModifiedFollowing,
        [ql.Period(one) for one in flat_volatilities],
        [0.03, 0.04, 0.05],
        [[volatility] * 3 for volatility in flat_volatilities.values()],
        ACT365,
    )
    stripper = ql.OptionletStripper1(surface, sofr, discount=curve, type=ql.Normal, optionletFrequency=ql.Period("3M"))
    structure = ql.StrippedOptionletAdapter(stripper)
    structure.enableExtrapolation()
    dates = rf.standard_schedule(sofr.fixingCalendar(), "2025-09-15", tenor, "3M")
    native = ql.Cap(ql.OvernightLeg([1e6], dates, sofr), [0.04])
    expected = npv(native, ql.BachelierCapFloorEngine(curve, ql.OptionletVolatilityStructureHandle(structure)))
    at_flat = ql.BachelierCapFloorEngine(curve, ql.QuoteHandle(ql.SimpleQuote(flat_volatilities[tenor])))
    cap = rf.from_quantlib(native)
    with pytest.raises(rf.UnsupportedError, match="keyed_by"):
        npv(cap, rf.BachelierEngine(curve, structure))
    honoured = npv(cap, rf.BachelierEngine(curve, structure, keyed_by="last fixing"))
    assert honoured == pytest.approx(expected, rel=1e-10) and honoured == pytest.approx(npv(native, at_flat), rel=1e-9)
    assert npv(cap, rf.BachelierEngine(curve, structure, keyed_by="first fixing")) < honoured
    ours = rf.strip_caplets(sofr, curve, [(one, 0.04, volatility) for one, volatility in flat_volatilities.items()])
    quoted, handle = rf.standard_cap(sofr, tenor, 0.04), ql.OptionletVolatilityStructureHandle(ours.structure)
    values = [npv(quoted, rf.BachelierEngine(curve, source)) for source in (handle, flat_volatilities[tenor])]
    assert values[0] == pytest.approx(values[1], rel=1e-9)


def test_a_bespoke_calendar_with_a_real_ones_name_leaves_the_real_one_alone(curve):
    impostor = ql.BespokeCalendar("TARGET")
    for weekend in (ql.Saturday, ql.Sunday):
        impostor.addWeekend(weekend)
    ql.TARGET().addHoliday(day("2040-05-02"))  # so that neither calendar has been read yet
    impostor.addHoliday(day("2040-05-02"))
    mine = ql.OvernightIndex("Mine", 0, ql.EURCurrency(), impostor, ql.Actual360(), curve)
    for index, paid in ((mine, "2025-12-25"), (ql.Estr(curve), "2025-12-29"), (mine, "2025-12-25")):
        swap = rf.OvernightIndexedSwap(index, ["2025-09-24", "2025-12-24"], 0.04, payment_lag=1)
        assert swap.periods.payment.tolist() == [day(paid).serialNumber()]


def test_an_option_on_a_bond_has_the_bonds_currency(usd, eur, tmp_path):
    bond = read(tmp_path, eur, "id=a product=zero_bond end=2030-01-02 notional=1 direction=buy")["a"]
    with pytest.raises(rf.InputError, match="claims in EUR"):
        npv(rf.BondOption(bond, "2027-09-17", 0.9), usd.engine())

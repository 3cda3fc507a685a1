import pytest
import QuantLib as ql

import ratesfw as rf
from ratesfw.files.book import products
from tests.support import EXAMPLE, TARGET, THIRTY, npv, read


def test_each_product_of_the_example_is_the_instrument_that_its_row_describes():
    market = rf.Market.from_file(EXAMPLE / "eur_market.toml")
    estr, three, six = (market.index(name) for name in ("€STR", "Euribor3M", "Euribor6M"))
    cms = market.swap_index("Euribor6M", "10Y")

    def dates(start, tenor, frequency, convention=ql.ModifiedFollowing):
        return ql.MakeSchedule(
            ql.Date(*start),
            ql.Date(*start) + ql.Period(tenor),
            ql.Period(frequency),
            calendar=TARGET,
            convention=convention,
        )

    def swap(index, start, tenor, rate, **terms):
        return rf.IborSwap(
            index, dates(start, tenor, str(index.tenor())), dates(start, tenor, "1Y"), rate, THIRTY, **terms
        )

    spot = 17, 9, 2025
    notices = [TARGET.advance(date, -2, ql.Days) for date in dates((17, 9, 2027), "8Y", "1Y")][:-1]
    bond = rf.FixedRateBond(dates(spot, "7Y", "1Y", ql.Unadjusted), 0.03, THIRTY, notional=1e7)
    expected = {
        "estr-7y": rf.OvernightIndexedSwap(
            estr, dates(spot, "7Y", "1Y"), 0.025, notional=4e7, payer=False, payment_lag=1
        ),
        "amortising": swap(six, spot, "10Y", 0.026, notional=[3e6 * n for n in range(10, 0, -1)], spread=0.001),
        "arrears": swap(three, (17, 9, 2026), "5Y", 0.025, notional=2e7, in_arrears=True),
        "fra-6x12": rf.ForwardRateAgreement(six, "2026-03-17", 0.022, notional=1e8),
        "collar-5y": rf.Collar(three, dates((17, 12, 2025), "5Y", "3M"), 0.03, 0.015, notional=2.5e7),
        "zero-8y": rf.ZeroCouponBond("2033-09-19", notional=2e6),
        "bond-6y": rf.FixedRateBond(dates(spot, "6Y", "1Y", ql.Unadjusted), 0.03, THIRTY, notional=5e6),
        "floater": -rf.FloatingRateBond(three, dates(spot, "4Y", "3M"), notional=5e6, spread=0.004, floor=0.0),
        "payer-5y10y": rf.Swaption(swap(six, (18, 9, 2030), "10Y", 0.03, notional=1.5e7), "2030-09-16"),
        "bermudan": -rf.Swaption(swap(six, (17, 9, 2027), "8Y", 0.027, notional=1e7, payer=False), notices),
        "bond-put": rf.BondOption(bond, "2027-03-15", 1.01e7, call=False, american=True, clean=True),
        "cms-range": rf.CmsDigital(
            cms, "2027-09-15", lower=0.025, upper=0.035, payment_date="2028-03-15", notional=2.5e5
        ),
        "cms-cap": rf.CmsCap(cms, dates((17, 9, 2026), "4Y", "1Y"), 0.03, notional=1e7),
        "corridor": rf.RangeAccrual(
            three, dates((17, 10, 2025), "2Y", "3M"), 0.035, lower=0.015, upper=0.03, notional=8e6
        ),
        "euribor-dec": rf.IborFuture(three, "2026-12-16", contracts=-150, point_value=2500, reference_price=97.8),
        "euribor-put": 300
        * 2500
        * rf.FutureOption(
            rf.IborFuture(three, "2026-06-17"), "2026-06-15", 97.75, call=False, margined=True, reference_price=0.09
        ),
    }
    found = rf.read_trades(EXAMPLE / "eur_trades.csv", market).portfolio().npvs()
    assert found.to_dict() == pytest.approx({name: npv(trade, market.engine()) for name, trade in expected.items()})


def test_the_outside_book_agrees_with_quantlib_and_with_simulation(reference_data):
    folder = reference_data / "usd-2024-03-19"
    market = rf.Market.from_file(folder / "market.toml")
    trades = rf.read_trades(folder / "trades.csv", market)
    values, forwards = (
        trades.portfolio().npvs(),
        trades.portfolio(rf.DiscountingEngine(market.discount_curve), skip_bad=True).npvs(),
    )
    terms = {
        "nominal": 5e7,
        "effectiveDate": ql.Date(15, 6, 2022),
        "paymentLag": 2,
        "discountingTermStructure": market.discount_curve,
    }
    seasoned = ql.MakeOIS(ql.Period("7Y"), market.index("SOFR"), 0.0295, **terms).NPV()
    assert len(values) == 10 and forwards[:3].tolist() == pytest.approx([0, 0, seasoned], abs=1e-3)
    simulated = rf.Portfolio(
        {name: trades[name] for name in values.index[3:]}, rf.MonteCarloEngine(market.model, 10_000)
    )
    assert ((simulated.npvs() - values[3:]).abs() < 4 * simulated.errors()).all()


def test_all_bad_rows_are_reported_together_and_the_good_ones_can_be_priced(tmp_path):
    market, swap = (
        rf.Market.from_file(EXAMPLE / "market.toml"),
        "product=ois end=5Y notional=1000 direction=pay strike=0.04",
    )
    rows = [
        f"id=good {swap}",
        f"id=a {swap} strike=4.5",
        f"id=b {swap} product=oiss",
        f"id=c {swap} floor=0.01",
        f"id=d {swap} notional=lots lookback=two",
        f"id=e {swap} start=2027-01-04 end=2026-01-05",
        f"id=f {swap} direction=buy",
        f"id=g {swap} index=SONIA",
        f"id=h {swap} start=2024-12-02",
        f"id=twin {swap}",
        f"id=twin {swap}",
        f"id=i {swap} notional=-5",
        f"id=j {swap} frequency=1D end=100Y",
    ]
    with pytest.raises(rf.FileError, match=r"(?s)row 3, column strike.*row 4, column product.*did you mean 'ois'"):
        read(tmp_path, market, *rows)
    trades = read(tmp_path, market, *rows, skip_bad=True)
    assert trades.portfolio(skip_bad=True).npvs().index.tolist() == ["good"]
    assert [(problem.row, problem.column) for problem in trades.problems] == [
        *[(3, "strike"), (4, "product"), (5, "floor"), (6, "lookback"), (6, "notional"), (7, None), (8, "direction")],
        *[(9, "index"), (10, None), (12, "id"), (13, "notional"), (14, None)],
    ]
    assert "SOFR has no fixing for 2024-12-02" in trades.problems[8].message


def test_a_product_can_be_registered(tmp_path, monkeypatch):
    monkeypatch.setitem(products.PRODUCTS, "digital", None)  # so that it is removed afterwards
    monkeypatch.setitem(products.COLUMNS, "barrier", [])

    def build(row):
        periods = rf.Periods(row.index, row.schedule("3M"), **row.rate_terms())
        return row.sign() * rf.Trade(periods.pay(rf.Digital(row.rate("barrier")), row.notional()))

    rf.register_product("digital", build, columns=["barrier"])
    market = rf.Market.from_file(EXAMPLE / "market.toml")
    trades = read(tmp_path, market, "id=a product=Digital end=1Y notional=100 direction=sell barrier=-20%")
    assert trades.portfolio().NPV() == pytest.approx(-99, abs=0.5)
    with pytest.raises(rf.InputError, match="ratesfw's own"):
        rf.register_product("Cap", build)


def test_a_bermudan_that_first_expires_long_before_its_swap_keeps_the_usual_first_date(tmp_path):
    row = "product=bermudan_swaption start=2Y end=5Y notional=1 direction=buy option=payer strike=0.04"
    trades = read(
        tmp_path, rf.Market.from_file(EXAMPLE / "market.toml"), f"id=usual {row}", f"id=early {row} expiry=1Y"
    )
    assert trades["early"].instrument.exercise[1:] == trades["usual"].instrument.exercise

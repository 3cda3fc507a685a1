"""A market of the user's own QuantLib curves, quotes and volatility structures."""

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import ratesfw as rf
from tests.support import ACT365, SOFR_DAYS, day, set_date

RATES = {"1Y": 0.0392, "2Y": 0.0371, "5Y": 0.0368, "10Y": 0.0385, "30Y": 0.0394}
EXPIRIES, TENORS, OFFSETS = ["1Y", "5Y", "10Y"], ["2Y", "10Y"], [-0.01, 0.0, 0.01]
TRADES = pd.DataFrame(
    [
        {"id": "swap", "product": "ois", "start": "2025-10-01", "end": "7Y", "strike": 0.036, "direction": "pay"},
        {
            "id": "option",
            "product": "swaption",
            "expiry": "2028-09-15",
            "end": "5Y",
            "strike": 0.042,
            "option": "payer",
        },
    ]
).assign(index="SOFR", notional=1e7)
TRADES["direction"] = ["pay", "buy"]


def own_curve(move=0.0, fixed_on=None):
    start = [day(fixed_on)] if fixed_on else [0, ql.NullCalendar()]
    quotes = {tenor: ql.SimpleQuote(rate + move) for tenor, rate in RATES.items()}
    helpers = [
        ql.OISRateHelper(2, ql.Period(tenor), ql.QuoteHandle(quote), ql.Sofr(), telescopicValueDates=True, paymentLag=2)
        for tenor, quote in quotes.items()
    ]
    return {
        "curve": ql.YieldTermStructureHandle(ql.PiecewiseLogLinearDiscount(*start, helpers, ACT365)),
        "quotes": quotes,
    }


def own_matrix(level=0.01):
    quotes = {f"{e}x{t}": ql.SimpleQuote(level - 2e-4 * i) for i, e in enumerate(EXPIRIES) for t in TENORS}
    handles = [[ql.QuoteHandle(quotes[f"{e}x{t}"]) for t in TENORS] for e in EXPIRIES]
    axes = ([ql.Period(one) for one in axis] for axis in (EXPIRIES, TENORS))
    matrix = ql.SwaptionVolatilityMatrix(SOFR_DAYS, ql.ModifiedFollowing, *axes, handles, ACT365, True, ql.Normal)
    return {"structure": matrix, "quotes": quotes}


def own_cube(curve):
    matrix = own_matrix()
    spreads = [[ql.QuoteHandle(ql.SimpleQuote(abs(one) / 25)) for one in OFFSETS] for _ in matrix["quotes"]]
    indexes = [swap_index(curve, tenor) for tenor in ("2Y", "1Y")]
    axes = ([ql.Period(one) for one in axis] for axis in (EXPIRIES, TENORS))
    handle = ql.SwaptionVolatilityStructureHandle(matrix["structure"])
    cube = ql.InterpolatedSwaptionVolatilityCube(handle, *axes, OFFSETS, spreads, *indexes, False)
    cube.enableExtrapolation()
    return cube, matrix["quotes"]


def swap_index(curve, tenor):
    return ql.OvernightIndexedSwapIndex("Own", ql.Period(tenor), 2, ql.USDCurrency(), ql.Sofr(curve))


def data(curve, swaptions=None, date="2025-09-15"):
    more = {"volatilities": {"SOFR": {"swaptions": swaptions or own_matrix()}}, "mean_reversion": 0.03}
    return {"date": date, "discount": "SOFR", "engine": "market", "curves": {"SOFR": curve}, **more}


def book_on(market):
    return rf.read_trades(TRADES, market).portfolio(market.engine())


def test_its_results_are_those_of_the_same_curve_from_quotes():
    table = {"up": {"parallel": 10}, "month": {"days": 30}}
    results = []
    for curve in (own_curve(), {"quotes": {f"ois {tenor}": rate for tenor, rate in RATES.items()}}):
        with rf.Market.from_dict(data(curve)) as market:
            book = book_on(market)
            results.append([book.npvs(), book.quote_risk(market.quotes), rf.run_scenarios(book, market, table)])
    for own, ours in zip(*results, strict=True):
        np.testing.assert_allclose(own, ours, atol=0.01)


def test_a_scenario_is_the_quotes_moved_by_hand_and_they_are_put_back():
    curve, matrix = own_curve(), own_matrix()
    with rf.Market.from_dict(data(curve, matrix)) as market:
        book = book_on(market)
        before, name = book.npvs(), next(name for name in market.volatility_quotes if name.endswith("5Yx10Y"))
        profit = rf.run_scenarios(book, market, {"both": {"10Y": 20, name: 10}})
        assert book.npvs().to_numpy() == pytest.approx(before.to_numpy(), abs=1e-4)
        for quote, move in ((curve["quotes"]["10Y"], 0.002), (matrix["quotes"]["5Yx10Y"], 0.001)):
            quote.setValue(quote.value() + move)
        assert profit.to_numpy().ravel() == pytest.approx((book.npvs() - before).to_numpy(), abs=1e-3)


def test_explain_between_two_markets_of_own_objects():
    with rf.Market.from_dict(data(own_curve())) as monday:
        book = book_on(monday)
        start, later = book.npvs(), data(own_curve(0.001), own_matrix(0.011), "2025-09-16")
        causes = rf.explain(book, monday, later)
        assert ql.Settings.instance().evaluationDate == day("2025-09-15")
    with rf.Market.from_dict(later) as tuesday:
        assert causes["profit"].to_numpy() == pytest.approx((book_on(tuesday).npvs() - start).to_numpy(), abs=1e-3)
    assert causes.loc["swap", "curves"] > 50_000 > 1_000 > abs(causes.loc["swap", "time"])
    assert causes["volatilities"].tolist() == [pytest.approx(0, abs=1e-3), pytest.approx(28_000, rel=0.1)]
    assert causes["unexplained"].abs().max() < 1e-3


def test_value_at_risk_and_the_report(tmp_path):
    moves = np.random.default_rng(1).normal(0, 5e-4, (41, 1)).cumsum(axis=0)
    history = pd.DataFrame(moves + list(RATES.values()), pd.bdate_range(end="2025-09-15", periods=41), list(RATES))
    with rf.Market.from_dict(data(own_curve())) as market, rf.Desk(TRADES, market) as desk:
        changes = rf.historical_scenarios(rf.read_history(history, market))
        delta = desk.portfolios["USD"].quote_risk(market.quotes).sum().sum()
        found = desk.value_at_risk(changes, confidence=0.95)["var"].iloc[-1]
        assert found == pytest.approx(-delta * np.sort(changes["1Y"])[1], rel=0.05)
        desk.report(tmp_path / "report.html", scenarios={"up": {"parallel": 10}})
    assert "10Y" in (tmp_path / "report.html").read_text()


def test_an_index_of_ones_own():
    curve = own_curve()
    index = ql.IborIndex(
        "Mine", ql.Period("3M"), 2, ql.USDCurrency(), SOFR_DAYS, ql.Following, False, ACT365, curve["curve"]
    )
    given = {"date": "2025-09-15", "discount": "Mine", "curves": {"Mine": {"index": index, "quotes": curve["quotes"]}}}
    with rf.Market.from_dict(given) as market:
        swap = rf.IborSwap(index, *[["2025-10-01", "2026-01-02"]] * 2, 0.03, fixed_day_count=ACT365, notional=1e6)
        book = rf.Portfolio([swap], market.engine())
        assert rf.run_scenarios(book, market, {"up": {"1Y": 1}}).iloc[0, 0] == pytest.approx(25, rel=0.03)


def test_a_curve_with_a_fixed_reference_date_does_not_roll():
    set_date("2025-09-15")
    with rf.Market.from_dict(data(own_curve(fixed_on="2025-09-15"))) as market:
        book = book_on(market)
        before = book.npvs()
        assert rf.run_scenarios(book, market, {"up": {"parallel": 1}}).to_numpy().min() > 0
        for passing in (
            lambda: rf.run_scenarios(book, market, {"week": {"days": 7}}),
            lambda: rf.explain(book, market, data(own_curve(), date="2025-09-16")),
        ):
            with pytest.raises(rf.UnsupportedError, match=r"SOFR.*fixed reference date"):
                passing()
        assert book.npvs().to_numpy() == pytest.approx(before.to_numpy(), abs=1e-4)


def test_what_own_objects_cannot_do_is_refused_by_name(tmp_path):
    with pytest.raises(rf.FileError, match="'stray' does not move the SOFR curve"):
        rf.Market.from_dict(data({"curve": own_curve()["curve"], "quotes": {"stray": ql.SimpleQuote(0.01)}}))
    with pytest.raises(rf.FileError, match="stray"):
        rf.Market.from_dict(data(own_curve(), own_matrix() | {"quotes": {"stray": ql.SimpleQuote(0.01)}}))
    with pytest.raises(rf.FileError, match="empty handle"):
        rf.Market.from_dict(data({"curve": ql.YieldTermStructureHandle()}))
    with rf.Market.from_dict(data({"curve": own_curve()["curve"]})) as market:
        with pytest.raises(rf.RatesError, match=r"SOFR.*quotes"):
            rf.run_scenarios(book_on(market), market, {"up": {"parallel": 1}})
        with pytest.raises(rf.UnsupportedError, match="SOFR"):
            market.save(tmp_path)


@pytest.mark.filterwarnings("ignore:.*wings")
@pytest.mark.parametrize("with_quotes", [True, False])
def test_vega_and_cms_on_a_native_cube(with_quotes):
    set_date("2025-09-15")
    curve = own_curve()["curve"]
    (cube, quotes), dates = own_cube(curve), rf.standard_schedule(SOFR_DAYS, day("2026-09-17"), ql.Period("5Y"), "1Y")
    trades = {
        "swaption": rf.standard_swaption(ql.Sofr(curve), "3Y", "5Y", 0.045, notional=1e7),
        "cms": rf.CmsSwap(swap_index(curve, "10Y"), dates, 0.04, notional=1e7),
    }
    with rf.Market.from_dict(
        data({"curve": curve}, {"structure": cube, "quotes": quotes} if with_quotes else cube)
    ) as market:
        book = rf.Portfolio(trades, market.engine() if with_quotes else rf.MarketEngine(curve, swaptions=cube))
        vega, values = book.vega().sum(axis=1), []
        for move in (1e-5, -2e-5):
            for quote in quotes.values():
                quote.setValue(quote.value() + move)
            values.append(book.npvs())
    assert vega.min() > 100
    assert vega.to_numpy() == pytest.approx(5 * (values[0] - values[1]).to_numpy(), rel=2e-3)

"""The profit from one day to another, and scenarios in which days pass."""

import shutil

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import ratesfw as rf
from ratesfw.risk.profit import CAUSES
from tests.desk.support import MONDAY, TUESDAY, only
from tests.support import edited

pytestmark = pytest.mark.filterwarnings("ignore:.*expired in the money")


def by_id(table):
    return table.set_axis(table.index.get_level_values("id"))


def explained(trades, market, to):
    with rf.Desk(trades, market) as desk:
        return by_id(desk.explain(to))


def values(trades, markets):
    with rf.Desk(trades, markets) as desk:
        return by_id(desk.npvs())["npv"]


def test_the_profit_is_the_change_of_value_with_what_was_paid_and_delivered(folder):
    found = explained("desk.csv", MONDAY, TUESDAY)
    (folder / "swap.csv").write_text(
        "id,product,index,start,end,notional,direction,strike\nswap,swap,Euribor6M,2025-09-17,5Y,20000000,pay,2.3%"
    )
    expected = values("desk.csv", TUESDAY) - values("desk.csv", MONDAY)
    coupons = 30e6 * (0.0241 * 183 / 360 - 0.0235)
    delivered = values("swap.csv", "tuesday/eur.toml")["swap"]
    expected["eur-swap-5y"] += coupons
    expected["eur-expiring"] += delivered
    assert found["profit"].to_dict() == pytest.approx(expected.to_dict(), abs=1e-4)
    assert found["payments"][found["payments"] != 0].to_dict() == pytest.approx({"eur-swap-5y": coupons})
    assert found["exercises"][found["exercises"] != 0].to_dict() == pytest.approx({"eur-expiring": delivered})
    assert found[list(CAUSES)].sum(axis=1).to_numpy() == pytest.approx(found["profit"].to_numpy(), abs=1e-8)
    assert (found["unexplained"].abs() <= 0.01 * found["profit"].abs()).all()


def test_each_cause_is_near_what_risk_foretells(folder):
    with rf.Market.from_file("tuesday/usd.toml") as market:
        later = pd.Series({name: one.value() for name, one in {**market.quotes, **market.volatility_quotes}.items()})
    with rf.Market.from_file("monday/usd.toml") as market:
        book = rf.read_trades(only(folder, "usd"), market).portfolio()
        found = rf.explain(book, market, "tuesday/usd.toml")
        for cause, quotes in (("curves", market.quotes), ("volatilities", market.volatility_quotes)):
            moves = {
                name: (later[name] - one.value()) * (100 if one.value() > 20 else 1e4) for name, one in quotes.items()
            }
            foretold = book.quote_risk(quotes) @ pd.Series(moves)
            assert found[cause].to_numpy() == pytest.approx(foretold.to_numpy(), rel=0.03, abs=1e-6)
        surprise = 0.0431 - market.index("SOFR").fixing(market.date)
        assert found.loc["usd-swap-10y", "fixings"] == pytest.approx(50e6 * surprise / 360, rel=0.015)
        # All is as it was.
        assert ql.Settings.instance().evaluationDate == market.date
        assert not market.index("SOFR").hasHistoricalFixing(market.date)
        assert book.npvs().to_dict() == pytest.approx(values(folder / "usd.csv", "monday/usd.toml").to_dict())


@pytest.mark.parametrize(
    ("file", "old", "new", "cause"),
    [
        ("sofr.csv", "5Y,0.0368", "5Y,0.0369", "curves"),
        ("cap_vols.csv", "98.0,102.0", "99.0,103.0", "volatilities"),
        ("swaption_vols.csv", "96.3", "97.3", "volatilities"),
        ("sofr_fixings.csv", "2025-09-12,0.0425", "2025-09-12,0.0435", "fixings"),
        ("marked.toml", "0.85", "0.8", "unexplained"),
    ],
)
def test_one_change_has_one_cause(folder, tmp_path, file, old, new, cause):
    later = shutil.copytree(folder, tmp_path / "later")
    edited(later, file, old, new)
    trades = "trades.csv" if file == "cap_vols.csv" else "structured.csv"
    found = explained(trades, "marked.toml", later / "marked.toml")
    expected = values(trades, later / "marked.toml") - values(trades, "marked.toml")
    assert expected.abs().max() > 10
    assert found[cause].to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-3)
    assert found.drop(columns=["profit", cause]).abs().max().max() < 1e-3


def market_after(folder, name, days):
    """The same quotes on a later date, with the fixings that they forecast. Tenors in trade files would move."""
    text, date = (folder / name).read_text(), ql.Date(15, 9, 2025) + days
    with rf.Market.from_file(folder / name) as market:
        for label, index in market.indexes.items():
            path = folder / f"{label}_later.csv"
            dates = index.fixingCalendar().businessDayList(market.date, date - 1)
            past = [day for day in index.timeSeries().dates() if day < market.date]
            rates = {day: index.fixing(day) for day in [*past, *dates]}
            path.write_text("date,rate\n" + "".join(f"{day.ISO()},{rate!r}\n" for day, rate in rates.items()))
            text = text.replace('fixings = "sofr_fixings.csv"\n', "")
            text = text.replace(f"[curves.{label}]\n", f'[curves.{label}]\nfixings = "{path.name}"\n')
    (folder / "later.toml").write_text(text.replace("2025-09-15", date.ISO()))
    return folder / "later.toml"


@pytest.mark.parametrize(
    ("trades", "market", "days"),
    [
        ("trades.csv", "market.toml", 5),
        ("trades.csv", "marked.toml", 2),
        ("callables.csv", "market.toml", 8),
        ("eur_trades.csv", "eur_market.toml", 4),
    ],
)
def test_passing_days_equal_a_market_with_the_same_quotes(folder, trades, market, days):
    later = market_after(folder, market, days)
    with rf.Desk(trades, market) as desk:
        passed = by_id(desk.scenarios({"later": {"days": days}, "now": {"days": 0}}))
        found = by_id(desk.explain(later))
    assert not passed["now"].any()
    assert passed["later"].to_numpy() == pytest.approx(found["profit"].to_numpy(), abs=0.05)
    assert found[["fixings", "curves", "volatilities", "unexplained"]].abs().max().max() < 0.05


@pytest.mark.parametrize(
    "row",
    [
        "cap,SOFR,2025-06-18,1Y,buy,3%,,,,",
        "floor,SOFR,2025-06-18,1Y,sell,5.5%,,,,",
        "ois,SOFR,2024-09-18,3Y,pay,2%,,,,",
        "swaption,SOFR,,5Y,buy,2%,2025-09-17,payer,,",
        "swaption,SOFR,,5Y,sell,5%,2025-09-17,receiver,,cash",
        "swaption,SOFR,,5Y,buy,2%,2025-09-17,payer,,par-yield",
        "swaption,SOFR,,5Y,buy,0.5%,2025-09-17,payer,bermudan,",
        "swaption,SOFR,,5Y,buy,0.5%,2025-09-17,payer,american,",
    ],
)
def test_nothing_is_lost_when_a_deep_trade_pays_or_is_exercised(folder, row):
    """Each is worth from 1% to 15% of its notional, and ten quiet days change that by a few basis points."""
    head = "id,notional,product,index,start,end,direction,strike,expiry,option,exercise,settlement"
    (folder / "one.csv").write_text(f"{head}\na,1,{row}")
    (folder / "sofr_fixings.csv").write_text(
        "date,rate\n"
        + "".join(
            f"{day.ISO()},0.043\n"
            for day in ql.Sofr().fixingCalendar().businessDayList(ql.Date(3, 9, 2024), ql.Date(12, 9, 2025))
        )
    )
    with rf.Desk("one.csv", "market.toml") as desk:
        assert abs(desk.npvs()["npv"].iloc[0]) > 0.01
        assert abs(desk.scenarios({"later": {"days": 10}}).iloc[0, 0]) < 5e-4


def test_days_pass_on_a_cluster_as_they_do_here(folder):
    from distributed import Client

    moves = {"a": {"days": 3, "parallel": 20}, "b": {"SOFR": -5}, "c": {"days": 9}}
    with rf.Desk("desk.csv", MONDAY) as desk:
        here = desk.scenarios(moves, "book")
        with Client(n_workers=1, threads_per_worker=1, dashboard_address=None) as client:
            there = desk.scenarios(moves, "book", client=client)
    assert np.abs(here - there).max().max() < 0.01


def test_bad_days_and_later_markets_are_refused(folder):
    with rf.Desk(only(folder, "usd"), "tuesday/usd.toml") as desk:
        for days in (-1, 0.5, 10_000):
            with pytest.raises(rf.InputError, match="must be a whole number"):
                desk.scenarios({"a": {"days": days}})
        with pytest.raises(rf.InputError, match="give the earlier market first"):
            desk.explain("monday/usd.toml")
        with pytest.raises(rf.InputError, match="is a market in EUR"):
            rf.explain(desk.portfolios["USD"], desk.markets["USD"], "tuesday/eur.toml")
    edited(folder / "tuesday", "sofr_fixings.csv", "2025-09-15,0.0431", "")
    with pytest.raises(rf.RatesError, match="no fixing for 2025-09-15"):
        explained("usd.csv", "monday/usd.toml", "tuesday/usd.toml")


CALLED = """\
id,product,start,end,notional,direction,coupon,frequency,first_call,calls,puts,notice,discount_spread,exercise
plain,callable_bond,2024-09-18,5Y,1e7,buy,9%,1Y,1Y,,,,,
spread,callable_bond,2024-09-18,5Y,1e7,sell,9%,1Y,1Y,,,,100bp,
today,callable_bond,2025-06-16,5Y,1e7,buy,9%,1Y,,2025-09-15=100,,,,
notice,callable_bond,2024-09-25,5Y,1e7,buy,9%,1Y,1Y,,,6,,
american,callable_bond,2024-09-18,2Y,1e7,buy,9%,1Y,1Y,,,,,american
put,callable_bond,2024-09-18,5Y,1e7,buy,1%,1Y,,2026-09-18=100,2025-09-18=100,,,
"""


@pytest.mark.parametrize(
    ("market", "engine"), [("market.toml", None), ("monday/usd.toml", None), ("market.toml", "simulation")]
)
@pytest.mark.slow
def test_a_bond_that_is_sure_to_be_called_ends_as_its_cash(folder, market, engine):
    (folder / "called.csv").write_text(CALLED)
    make = (lambda own: rf.MonteCarloEngine(own.model, 2000)) if engine else rf.Market.engine
    with rf.Desk("called.csv", market, engine=make) as desk:
        profits = by_id(desk.scenarios({days: {"days": days} for days in (2, 12, 40)}))
        today = by_id(desk.npvs())["npv"]
    year = 1e7 * (1 + 0.09 * 365 / 360)
    cash = {"plain": year, "spread": -year, "today": 1e7 * (1 + 0.09 * 91 / 360), "notice": year, "american": year}
    cash["put"] = 1e7 * (1 + 0.01 * 365 / 360)
    noise = 20_000 if engine else 0.01
    assert (today + profits[12]).to_dict() == pytest.approx(cash, abs=noise)
    assert (today + profits[40]).to_dict() == pytest.approx(cash, abs=0.01)
    assert profits[2].abs().max() < 3500 + noise  # two days' interest


def test_a_deep_bermudan_is_exercised_on_its_first_date(folder):
    rows = [f"{style},swaption,5Y,1e7,buy,0.5%,2025-09-17,payer,{style}" for style in ("european", "bermudan")]
    (folder / "deep.csv").write_text(
        "\n".join(["id,product,end,notional,direction,strike,expiry,option,exercise", *rows])
    )
    with rf.Desk("deep.csv", "market.toml") as desk:
        profits = desk.scenarios({"later": {"days": 400, "parallel": 30}})["later"]
        assert profits["bermudan"] == pytest.approx(profits["european"], abs=50)
        with pytest.warns(rf.RatesWarning, match="'european', like 1 more, can be exercised between the two markets"):
            desk.explain(market_after(folder, "market.toml", 3))


def test_an_option_that_expires_on_the_first_day_is_decided_on_that_days_market(folder):
    with rf.Market.from_file("monday/eur.toml") as market:
        swap = rf.standard_swap(market.index("Euribor6M"), "5Y", 0.0)
        swap.setPricingEngine(market.engine())
        above = swap.fairRate() + 0.00005  # Tuesday's rate is lower still
        below = swap.fairRate() - 0.00005  # and below this too
    rows = [
        f"cash,swaption,Euribor6M,5Y,1e7,buy,{above},2025-09-15,receiver,cash",
        f"par-yield,swaption,Euribor6M,5Y,1e7,buy,{above},2025-09-15,receiver,par-yield",
        f"lapsed,swaption,Euribor6M,5Y,1e7,buy,{below},2025-09-15,receiver,",
        f"exercised,swaption,Euribor6M,5Y,1e7,buy,{below},2025-09-15,payer,",
        f"swap,swap,Euribor6M,5Y,1e7,pay,{below},,,",
    ]
    (folder / "last_day.csv").write_text(
        "\n".join(["id,product,index,end,notional,direction,strike,expiry,option,settlement", *rows])
    )
    profits = explained("last_day.csv", "monday/eur.toml", "tuesday/eur.toml")["profit"]
    assert profits["swap"] < -4000
    assert profits.to_dict() == pytest.approx(
        {"cash": 0, "par-yield": 0, "lapsed": 0, "exercised": profits["swap"], "swap": profits["swap"]}, abs=0.01
    )


def test_the_later_market_may_lack_its_last_fixing(folder):
    later = folder / "later.toml"
    later.write_text(
        (folder / "market.toml").read_text().replace("2025-09-15", "2025-09-16\nforecast_unpublished = true")
    )
    assert np.isfinite(explained("trades.csv", "market.toml", later).to_numpy()).all()


def test_options_on_futures_deliver_their_intrinsic_value(folder):
    rows = [
        f"{style}{strike},future_option,buy,SR3Z25,10,{strike},call,{style}"
        for style in ("european", "american")
        for strike in (95, 97)
    ]
    (folder / "listed.csv").write_text(
        "\n".join(["id,product,direction,contract,contracts,strike,option,exercise", *rows])
    )
    with rf.Desk("listed.csv", "market.toml") as desk:
        final = desk.npvs()["npv"] + desk.scenarios({"later": {"days": 90}})["later"]
    intrinsic = 10 * 2500 * (96.07 - 95)
    assert final.to_dict() == pytest.approx(
        {"european95": intrinsic, "european97": 0, "american95": intrinsic, "american97": 0}, abs=0.01
    )

"""Every kind of trade in one run, with its method, its hedge and its risk."""

import shutil

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from click.testing import CliRunner

import ratesfw as rf
from ratesfw.cli import main
from ratesfw.files.book import products
from tests.at_market.smiles import at_market
from tests.at_market.test_bermudans import bermudan, non_standard_options
from tests.support import EXAMPLE, PRODUCTS, TARGET, World, edited, npv, priced, schedule, set_date, slow_among


def ratchet(index, dates, notional=1e6):
    periods = rf.Periods(index, dates)
    coupons = notional * periods.accrual
    return rf.Trade(
        rf.PathDependent(periods.rates, lambda rates: coupons * np.maximum.accumulate(rates, axis=1), periods.payment)
    )


def whole_book(market, folder=EXAMPLE):
    trades = {
        name: trade
        for file in ("trades.csv", "structured.csv")
        for name, trade in rf.read_trades(folder / file, market).items()
    }
    dates = rf.standard_schedule(market.index("SOFR").fixingCalendar(), ql.Date(17, 9, 2026), ql.Period("2Y"), "6M")
    return rf.Portfolio(trades | {"ratchet": ratchet(market.index("SOFR"), dates)}, market.engine().with_paths(2000))


def more_products(world):
    long_rate, dates = ql.EuriborSwapIsdaFixA(ql.Period("10Y"), world.forward), schedule("1Y", "3Y", "1Y", TARGET)
    plain = rf.standard_swaption(world.euribor, "2Y", "5Y", 0.05)
    return non_standard_options(world, 0.05) | {
        "plain": plain,
        "par yield": rf.Swaption(plain.swap, plain.exercise, settlement="par-yield", fee=0.002),
        "plain bermudan": bermudan(world, rate=0.055),
        "amortising bermudan": -2 * bermudan(world, "sofr", length="4Y", notional=[4, 3, 2, 1], payer=False, fee=0.01),
        "cms swap": rf.CmsSwap(long_rate, dates, 0.04, floor=0.03),
        "spread floor": rf.CmsSpreadFloor(long_rate, world.cms, dates, 0.002),
        "american": rf.listed_option("SR3H25", world.sofr, 95.0) * 1e-4,
    }


MORE = ["amortising", "accreting", "stepped", "delayed", "fee", "bond", "plain", "par yield", "plain bermudan"]
MORE += ["amortising bermudan", "cms swap", "spread floor", "american"]


@pytest.mark.parametrize("name", PRODUCTS + MORE)
def test_every_product_is_priced_explained_and_hedged(name):
    """The caplets are a snapshot, for a hedge holds them as they are."""
    world = World()
    rows = [(f"{years}Y", k, 0.0095 + 0.1 * abs(k - 0.04)) for years in (1, 10) for k in (0.0, 0.041, 0.1)]
    caplets = {
        key: rf.strip_caplets(getattr(world, own), world.curve, rows)
        for key, own in (("SOFR", "sofr"), ("Euribor6M", "euribor"))
    }
    swaptions = {"swaptions": 0.009} if "bond" in name or name == "zero call" else {}
    trade = priced(
        (more_products(world) if name in MORE else world.products())[name],
        at_market(world, caplets=caplets, **swaptions),
    )
    flows = trade.cashflows()
    assert flows["npv"].sum() == pytest.approx(trade.NPV(), abs=1e-12) and not flows.isna().any().any()
    assert set(trade.pricing_method().split(", ")) <= set(flows["method"])
    world.assert_hedge_matches_bumps(trade, 2e-5)
    assert np.isfinite(rf.Portfolio([trade], at_market(world)).theta(3)[0])


def test_each_trade_of_a_mixed_book_gets_its_own_method(marked):
    book = whole_book(marked)
    methods = book.methods()
    assert methods[
        ["swap-10y", "cap-4y", "payer-2y5y", "bermudan-10nc1", "sr3-strip", "steepener", "ratchet"]
    ].tolist() == [
        *(
            "discounting",
            "caplet volatility",
            "swaption volatility",
            "own calibration",
            "model",
            "cms copula",
            "simulation",
        )
    ]
    alone = rf.Portfolio([rf.Trade(book.batch.trades[-1])], book.engine)
    assert book.npvs()["ratchet"] == pytest.approx(alone.NPV(), rel=1e-12)
    assert list(book.errors()[book.errors() > 0].index) == ["ratchet"]
    assert book.cashflows().groupby("id", sort=False)["npv"].sum().tolist() == pytest.approx(book.npvs().tolist())
    with pytest.raises(rf.UnsupportedError, match="simulated path-dependent payoff has no hedge"):
        book.hedge()


def test_a_registered_pricer_comes_first(marked):
    class Cash(rf.Claims): ...

    class AtVolatility(rf.Pricer):
        def values(self, discounts):
            return self.claims.amount * marked.swaption_volatilities("SOFR").volatility("9Y", "9Y")

    with rf.engines.base.registering({}):
        rf.MarketEngine.register(Cash, AtVolatility)
        book = rf.Portfolio([rf.Trade(Cash("2026-09-15", 1e4))], marked.engine())
        assert book.methods()[0] == "user's pricer"
        name = "SOFR swaption 9Yx9Y"
        assert book.quote_risk({name: marked.volatility_quotes[name]})[name][0] == pytest.approx(1.0)


def reloaded(tmp_path, *edits):
    folder = shutil.copytree(EXAMPLE, tmp_path / "moved", dirs_exist_ok=True)
    for edit in edits:
        edited(folder, *edit)
    with rf.Market.from_file(folder / "marked.toml") as market:
        return whole_book(market, folder).npvs()


MOVES = {
    "SOFR ois 5Y": ("sofr.csv", "5Y,0.0368", "5Y,0.0369", "5Y,0.0367"),
    "SOFR future SR3M26": ("sofr.csv", "96.385", "96.395", "96.375"),
    "SOFR cap 2Y 4%": ("cap_vols.csv", "91.0,92.0,96", "91.0,93.0,96", "91.0,91.0,96"),
    "SOFR swaption 1Yx9Y": (
        "swaption_vols.csv",
        "99.1,98.9,",
        "99.1,99.9,",
        "99.1,97.9,",
    ),  # which the model is fitted to
    "SOFR swaption 2Yx5Y": ("swaption_vols.csv", "98.4,98.1,", "98.4,99.1,", "98.4,97.1,"),
    "SOFR option SR3M26 96.5": ("future_option_vols.csv", "SR3M26,96.5,84", "SR3M26,96.5,85", "SR3M26,96.5,83"),
}


@pytest.mark.parametrize("name", slow_among(MOVES, ["SOFR swaption 2Yx5Y", "SOFR future SR3M26"]))
def test_delta_and_vega_agree_with_moving_a_quote_and_reloading(name, tmp_path):
    file, old, *news = MOVES[name]
    up, down = (reloaded(tmp_path, (file, old, new)) for new in news)
    with rf.Market.from_file(EXAMPLE / "marked.toml") as market:
        book = whole_book(market)
        before, risk = book.npvs(), book.quote_risk({name: {**market.quotes, **market.volatility_quotes}[name]})[name]
        assert risk.abs().max() > 100
        # The ratchet's two estimates each have the noise of their few paths; test_paths.py has more.
        assert risk["ratchet"] == pytest.approx((up - down)["ratchet"] / 2, rel=0.03, abs=1.0)
        assert risk.to_numpy()[:-1] == pytest.approx(((up - down) / 2).to_numpy()[:-1], rel=1e-3, abs=0.01)
        assert book.npvs().to_numpy() == pytest.approx(before.to_numpy(), abs=1e-4)
        assert rf.run_scenarios(book, market, {"up": {name: 1}})["up"].to_numpy() == pytest.approx(
            (up - before).to_numpy(), abs=0.01
        )


@pytest.mark.parametrize("currency", slow_among(["EUR", "USD"], ["EUR"]))
def test_every_vega_agrees_with_a_revaluation(currency):
    world, generator = World(), np.random.default_rng(0)
    trades = world.products() | more_products(world)
    chosen = [
        one for name, one in trades.items() if rf.Batch([one.owed]).currencies == {currency} and "range" not in name
    ]
    book = rf.Portfolio(chosen, at_market(world))
    vegas, quotes = book.vega(), book.engine.volatility_quotes()
    felt = list(vegas.columns[vegas.abs().max() > 1e-6])
    for name in [*generator.choice(felt, 12), *generator.choice(list(quotes), 4)]:
        moves = book.scenarios({"up": {name: 0.02}, "down": {name: -0.02}}, quotes)
        assert vegas[name].to_numpy() == pytest.approx(
            (moves["up"] - moves["down"]).to_numpy() / 0.04, rel=1e-3, abs=3e-9
        ), name
    moves = book.scenarios({"up": {"parallel": 0.1}, "down": {"parallel": -0.1}}, quotes)
    assert vegas.sum(axis=1).to_numpy() == pytest.approx(
        (moves["up"] - moves["down"]).to_numpy() / 0.2, rel=1e-4, abs=1e-9
    )


def test_a_live_market_equals_a_fresh_load_on_the_next_day(tmp_path):
    last = (EXAMPLE / "sofr_fixings.csv").read_text().splitlines()[-1]
    folder = shutil.copytree(EXAMPLE, tmp_path / "later")
    edited(folder, "sofr_fixings.csv", last, f"{last}\n{last.replace('2025-09-12', '2025-09-15')}")
    edited(folder, "swap_fixings.csv", "2025-09-12", "2025-09-15")
    with rf.Market.from_file(folder / "marked.toml") as market:
        engine = market.engine().with_paths(2000)
        whole_book(market, folder).NPV()
        set_date("2025-09-16")
        book = whole_book(market, folder)
        book.setPricingEngine(engine)
        rolled = book.npvs()
    with rf.Market.from_file(edited(folder, "marked.toml", "2025-09-15", "2025-09-16")) as market:
        assert rolled.to_numpy() == pytest.approx(whole_book(market, folder).npvs().to_numpy(), abs=0.01)


@pytest.mark.slow
def test_scenarios_move_surfaces_in_process_and_on_a_cluster(marked):
    distributed = pytest.importorskip("distributed")
    book, table = whole_book(marked), rf.read_scenarios(EXAMPLE / "market_scenarios.csv", marked)
    marked.volatility_quotes["SOFR swaption 3Yx10Y +50bp"].setValue(0.0099)
    marked.volatility_quotes["SOFR swaption 2Yx8Y"].setValue(0.0101)
    here = rf.run_scenarios(book, marked, table)
    assert here["one cap"]["cap-4y"] > 0 == pytest.approx(here["one cap"]["payer-2y5y"], abs=1e-4)
    with distributed.Client(n_workers=1, threads_per_worker=1, dashboard_address=None) as client:
        pd.testing.assert_frame_equal(rf.run_scenarios(book, marked, table, client=client), here, atol=0.01)
        pd.testing.assert_series_equal(rf.run_book(book, marked, client=client), book.npvs(), atol=0.01)


def test_a_scenario_that_would_be_ignored_is_refused(marked):
    book = rf.read_trades(EXAMPLE / "trades.csv", marked).portfolio()
    before = book.NPV()
    with pytest.raises(rf.InputError, match=r"volatility\[0\] has been moved.*move the quoted volatilities"):
        rf.run_scenarios(book, marked, {"both": {"parallel": 10, "volatility": 10}})
    with pytest.raises(rf.MarketDataError, match=r"SOFR cap 1Y 2% is -0\.0117"):
        rf.run_scenarios(book, marked, {"negative": {"SOFR caps": -200}})
    assert book.NPV() == pytest.approx(before, abs=1e-4)
    book.setPricingEngine(marked.engine("model"))
    with pytest.raises(rf.UnsupportedError, match="does not price from the market's quoted volatilities"):
        rf.run_scenarios(book, marked, {"caps": {"SOFR caps": 10}})


def test_signs_and_points_count_in_a_scenario_files_names(marked, saved):
    table = rf.read_scenarios(
        saved("scenario,quote,move\na,sofr swaption 1yx2y -25BP,1\na,SOFR swaption 1Y×2Y +25bp,2\n"), marked
    )
    assert table.loc["a"].to_dict() == {"SOFR swaption 1Yx2Y -25bp": 1, "SOFR swaption 1Yx2Y +25bp": 2}
    for name in ("SOFR swaption 1Yx2Y 25bp", "SOFR option SR3M26 965"):
        with pytest.raises(rf.FileError, match="is unknown; did you mean"):
            rf.read_scenarios(saved(f"scenario,quote,move\na,{name},1\n"), marked)


def test_a_file_that_names_no_engine_keeps_its_model_until_it_is_asked_for_the_market():
    with rf.Market.from_file(EXAMPLE / "calibrated.toml") as market:
        fitted = market.model.parameters()
        market.quotes["SOFR ois 5Y"].setValue(0.05)
        cap = rf.standard_cap(market.index("SOFR"), "5Y", 0.06)
        assert npv(cap, market.engine()) and market.model.parameters() == fitted
        assert priced(cap, market.engine("market")).impliedVolatility() == pytest.approx(0.0108)
        assert market.model.parameters() != fitted and isinstance(market.engine(), rf.GridEngine)


PLUGIN = """
import numpy as np
import ratesfw as rf

def ratchet(row):
    periods = rf.Periods(row.index, row.schedule("6M"))
    highest = rf.PathDependent(periods.rates, lambda rates: np.maximum.accumulate(rates, 1), periods.payment)
    return row.notional() * rf.Trade(highest)

rf.register_product("ratchet", ratchet)
"""


@pytest.mark.slow
def test_the_commands_at_the_market(folder, monkeypatch):
    monkeypatch.chdir(folder)
    monkeypatch.setitem(products.PRODUCTS, "ratchet", None)
    (folder / "plugin.py").write_text(PLUGIN)
    (folder / "mixed.csv").write_text(
        "id,product,end,notional,direction,strike\na,ratchet,2Y,1,,\nb,cap,5Y,1e6,buy,0.06\n"
    )

    def run(line):
        result = CliRunner().invoke(main, [*line.split(), "--format", "csv"])
        assert result.exit_code == 0, result.stderr
        return pd.read_csv(pd.io.common.StringIO(result.stdout)), result.stderr

    mixed = "mixed.csv --plugin plugin.py --paths 2000"
    table, said = run(f"price {mixed} --market marked.toml")
    assert table["method"].tolist() == ["simulation", "caplet volatility"] and table["error"][0] > 0 and not said
    other, said = run(f"price {mixed} --market calibrated.toml --engine market")
    assert other["npv"].tolist() == pytest.approx(table["npv"].tolist()) and not said
    assert "does not use the market's quoted volatilities" in run("price trades.csv --market calibrated.toml")[1]
    assert not run("price trades.csv --market market.toml")[1]
    assert "--seed has no effect" in run("price trades.csv --market marked.toml --seed 1")[1]

    risk = run(f"risk {mixed} --market marked.toml --by-trade")[0].set_index(["id", "measure", "to"])["value"]
    risk = risk.sort_index()
    assert risk["b", "quote vega"].idxmax() == "SOFR cap 5Y 6%" and risk["a", "quote vega"].idxmax() == "SOFR cap 2Y 4%"
    assert run("calibrations trades.csv --market marked.toml")[0]["met"].all()
    edited(folder, "swaption_vols.csv", "3Y,97.6,97.2", "3Y,97.6,112.2")
    table, said = run("volatilities --market marked.toml --plot smiles.png")
    assert "SOFR swaption 3Yx2Y: outlier, 1" in said and table["remark"].count() == 1
    assert (folder / "smiles.png").stat().st_size > 10_000

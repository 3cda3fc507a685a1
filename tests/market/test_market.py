import gc
import weakref

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import ratesfw as rf
from tests.support import ACT365, EXAMPLE, TODAY, assert_reprices_its_quotes, edited, flat, priced, store_fixings

OUTSIDE = [
    "usd-2024-03-19/market.toml",
    "usd-2024-03-19/calibrated.toml",
    "eur-2024-06-03/market.toml",
    "eur-2016-02-05/market.toml",
]


@pytest.mark.parametrize("name", ["market.toml", "calibrated.toml", "eur_market.toml"])
def test_example_markets_reprice_their_quotes(name):
    assert_reprices_its_quotes(rf.Market.from_file(EXAMPLE / name))


@pytest.mark.parametrize("name", OUTSIDE)
def test_outside_markets_reprice_their_quotes(reference_data, name):
    assert_reprices_its_quotes(rf.Market.from_file(reference_data / name))


@pytest.mark.filterwarnings("ignore::ratesfw.CalibrationWarning")
@pytest.mark.parametrize(("name", "index"), [(OUTSIDE[1], "SOFR"), (OUTSIDE[3], "Euribor6M")])
def test_outside_cap_surfaces_strip(reference_data, name, index):
    table = rf.Market.from_file(reference_data / name).caplet_volatilities(index).table
    assert table["met"].mean() > 0.95 and (table.loc[~table["met"], "error_bp"] > 0).all()


def test_a_calibrated_market_is_a_consistent_pair():
    market = rf.Market.from_file(EXAMPLE / "calibrated.toml")
    for name, volatility in market.calibration.table["market_volatility"].items():
        swaption = rf.swaption_quote(
            market.index("SOFR"), market.discount_curve, *name.split("x"), volatility
        ).instrument
        assert priced(swaption, market.engine()).impliedVolatility() == pytest.approx(volatility, abs=1e-9)


def test_the_curve_follows_the_model_so_that_futures_keep_their_prices():
    market = rf.Market.from_file(EXAMPLE / "market.toml")
    before = market.discount_curve.discount(1.0)
    market.parameters["volatility"].setValue(0.03)
    market.quotes["SOFR future SR3H26"].setValue(96.25)
    assert market.discount_curve.discount(1.0) > before + 1e-5
    assert_reprices_its_quotes(market)


@pytest.mark.newer_quantlib
def test_helpers_work_in_a_users_own_bootstrap():
    handle, volatility = ql.RelinkableYieldTermStructureHandle(), ql.SimpleQuote(0.01)
    index, model = ql.Sofr(handle), rf.HullWhite(handle, 0.03, volatility)
    store_fixings(index, 0.053)
    prices = {
        "SR1H24": 94.69,
        "SR1J24": 94.7,
        "SR3H24": 94.72,
        "SR3M24": 94.9,
        "SR3U24": 95.1,
        "SR1H25": 95.5,
        "SR3H26": 96.1,
    }
    futures = [rf.listed_future(code, index) for code in prices]
    helpers = [rf.futures_helper(future, price, model) for future, price in zip(futures, prices.values(), strict=True)]
    handle.linkTo(ql.PiecewiseLogLinearDiscount(TODAY, helpers, ACT365))
    del helpers
    for level in (0.01, 0.02):
        gc.collect()
        volatility.setValue(level)
        assert [priced(future, rf.HjmEngine(model)).price() for future in futures] == pytest.approx(
            list(prices.values()), abs=1e-6
        )
    with pytest.raises(rf.InputError, match="last fixing was on 2024-02-29"):
        rf.futures_helper(rf.listed_future("SR1G24", index), 94.7, model)


def test_closing_or_failing_restores_quantlibs_state_and_a_market_is_freed(folder):
    ql.Sofr().addFixing(TODAY - 1, 0.05)
    with rf.Market.from_file(folder / "market.toml") as market:
        assert ql.Settings.instance().evaluationDate == market.date == ql.Date(15, 9, 2025)
    quote = weakref.ref(market.parameters["volatility"])
    del market
    gc.collect()
    assert quote() is None
    edited(folder, "sofr_fixings.csv", "2025-09-12", "2024-09-12")
    with pytest.raises(rf.FileError, match=r"sofr\.csv, row 2: SOFR has no fixing for 2025-09-12"):
        rf.Market.from_file(edited(folder, "sofr.csv", "SR3U25", "SR3N25").with_name("market.toml"))
    assert ql.Settings.instance().evaluationDate == TODAY and list(ql.Sofr().timeSeries().values()) == [0.05]


@pytest.mark.filterwarnings("ignore::ratesfw.CalibrationWarning")
@pytest.mark.parametrize(
    ("model", "calibrate", "quotes"),
    [
        ("hull-white", 'to = "caps", strike = 0.035', 6),
        ("hull-white", 'to = "caplets", strike = 0.04', 40),
        ("hull-white", 'to = "swaptions"', 90),
        ("black-karasinski", 'to = "caps", strike = 0.04', 6),
        ("black-karasinski", 'to = "swaptions", coterminal = "4Y"', 3),
    ],
)
def test_calibrations_and_their_saved_parameters(folder, model, calibrate, quotes):
    edited(folder, "calibrated.toml", "hull-white", model)
    path = edited(folder, "calibrated.toml", 'to = "swaptions", coterminal = "10Y"', calibrate)
    market = rf.Market.from_file(path)
    assert len(market.calibration.table) == quotes and (quotes > 6 or not market.calibration.unmet)
    market.save_model(folder / "fit.toml")
    head = path.read_text().partition("[model]")[0]
    for tail in ((folder / "fit.toml").read_text(), '[model]\nfile = "fit.toml"'):
        path.write_text(head + tail)
        again = rf.Market.from_file(path)
        assert repr(again.model) == repr(market.model) and again.model.parameters() == market.model.parameters()
        assert again.discount_curve.discount(5.0) == pytest.approx(market.discount_curve.discount(5.0), abs=1e-13)


@pytest.mark.parametrize(
    ("spelling", "name"),
    [
        *[("USD-SOFR", "SOFR"), ("Fed Funds", "FedFunds"), ("EFFR", "FedFunds"), ("€STR", "ESTR"), ("ester", "ESTR")],
        *[("GBP-SONIA-COMPOUND", "SONIA"), ("saron", "SARON"), ("TONAR", "TONA"), ("CORRA", "CORRA")],
        *[
            ("EUR-EURIBOR-3M", "Euribor3M"),
            ("6M Euribor", "Euribor6M"),
            ("Euribor 1Y", "Euribor12M"),
            ("AONIA", "AONIA"),
            ("BBSW", "BBSW"),
        ],
    ],
)
def test_standard_and_defined_indexes(tmp_path, spelling, name):
    (tmp_path / "quotes.csv").write_text("instrument,term,quote\nswap,1Y,0.03\nswap,2Y,0.031\nswap,5Y,0.033\n")
    (tmp_path / "market.toml").write_text(
        f"""date = 2025-02-26
        discount = "{spelling}"
        curves."{spelling}".quotes = "quotes.csv"
        [indexes]
        AONIA = {{ currency = "AUD", calendar = "Australia", day_count = "ACT/365", spot_lag = 1, payment_lag = 2 }}
        [indexes.BBSW]
        currency = "AUD"
        calendar = "Australia"
        day_count = "Actual/365"
        tenor = "3M"
        fixed_frequency = "3M"
        """,
        encoding="utf-8",
    )
    market = rf.Market.from_file(tmp_path / "market.toml")
    assert list(market.indexes) == [name] and isinstance(market.engine(), rf.DiscountingEngine)
    assert_reprices_its_quotes(market)


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        (
            "market.toml",
            "volatility =",
            "volatilty =",
            r"'volatilty' is unknown; did you mean 'volatility'\?\n.*'volatility' is missing",
        ),
        ("market.toml", "0.0105", "-0.0105", r"market\.toml: volatility is -0\.0105"),
        ("market.toml", "0.0105", '"1%"', r"model\.volatility: must be a number"),
        ("market.toml", "2025-09-15", '"15/09/2025"', "date: it must be"),
        ("market.toml", "curves.SOFR", "curves.SORF", "did you mean 'SOFR'"),
        ("market.toml", "hull-white", "vasicek", "'vasicek' is not a model"),
        ("market.toml", "sofr.csv", "absent.csv", r"absent\.csv"),
        ("market.toml", "[model]", "[model", "not valid TOML"),
        ("market.toml", "date =", "format = 2\ndate =", "upgrade ratesfw"),
        ("market.toml", "[model]", '[curves.ESTR]\nquotes = "estr.csv"\n[model]', "EUR and USD"),
        (
            "market.toml",
            "volatility = 0.0105",
            'calibrate = { index = "SOFR", to = "caps", strike = 0.04 }',
            "needs a file of caps",
        ),
        ("sofr.csv", "0.0387", "3.87", r"sofr\.csv, row 13, column quote"),
        ("sofr.csv", "SR3Z25", "SO3Z25", r"row 3: 'SO3Z25' is a future on SONIA"),
        ("sofr.csv", "ois,30Y", "swap,20Y", "row 17: 20Y ends on .*, like 20Y"),
    ],
)
def test_faults_in_a_market_are_named_with_their_place(folder, name, old, new, words):
    edited(folder, name, old, new)
    with pytest.raises(rf.FileError, match=words):
        rf.Market.from_file(folder / "market.toml")


@pytest.mark.parametrize(
    ("rates", "index_file", "kind", "date_format", "column"),
    [
        ("nyfed_sofr.csv", "nyfed_sofr_averages_index.csv", ql.Sofr, "%m/%d/%Y", 16),
        ("ecb_estr.csv", "ecb_estr_compounded_index.csv", ql.Estr, "%Y-%m-%d", 2),
        ("banque_de_france_estr.csv", "ecb_estr_compounded_index.csv", ql.Estr, "%Y-%m-%d", 2),
        ("boe_sonia.csv", "boe_sonia_compounded_index.csv", ql.Sonia, "%d %b %y", 1),
    ],
)
def test_compounding_a_publishers_rates_gives_its_index(reference_data, rates, index_file, kind, date_format, column):
    fixings, index = rf.read_fixings(reference_data / "publishers" / rates), kind()
    index.addFixings([ql.Date.from_date(date) for date in fixings.index.date], fixings.tolist())
    table = pd.read_csv(reference_data / "publishers" / index_file)
    levels = pd.Series(
        table.iloc[:, column].to_numpy(), pd.to_datetime(table.iloc[:, 0], format=date_format)
    ).sort_index()
    ql.Settings.instance().evaluationDate = ql.Date(1, 1, 2030)
    start, ends = levels.index[0], levels.index[1:]
    notes = [rf.CompoundedNote(index, start, end, payment_date="2031-01-01") for end in ends]
    growth = rf.Portfolio(notes, rf.DiscountingEngine(flat(0.0))).npvs()
    assert np.abs(growth.to_numpy() - levels[ends].to_numpy() / levels[start]).max() < 2e-8


@pytest.mark.parametrize("index", ["SOFR", "ESTR", "SONIA", "TONA", "Euribor6M"])
@pytest.mark.parametrize("date", ["2025-09-13", "2024-12-25", "2025-09-15"])
def test_a_market_on_a_holiday_reprices_its_quotes(tmp_path, index, date):
    kind = "swap" if "Euribor" in index else "ois"
    (tmp_path / "quotes.csv").write_text(f"instrument,term,quote\n{kind},2Y,0.03\n{kind},10Y,0.035\n")
    (tmp_path / "market.toml").write_text(
        f'date = {date}\ndiscount = "{index}"\n[curves.{index}]\nquotes = "quotes.csv"\n'
    )
    assert_reprices_its_quotes(rf.Market.from_file(tmp_path / "market.toml"))

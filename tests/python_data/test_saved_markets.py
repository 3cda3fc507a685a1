"""A saved market loads to the same values; and a desk takes markets that are open already."""

import pandas as pd
import pytest
import QuantLib as ql

import ratesfw as rf
from tests.support import EXAMPLE, day, set_date

MONDAY, TUESDAY = ([EXAMPLE / folder / name for name in ("usd.toml", "eur.toml")] for folder in ("monday", "tuesday"))
QUOTES = {"ois 1Y": 0.039, "ois 5Y": 0.037, "ois 30Y": 0.04}


def sample(market, trades=None):
    """Discount factors, forecasts, quotes, parameters and values."""
    today = ql.Settings.instance().evaluationDate
    found = {("date",): today.serialNumber()}
    for name, index in market.indexes.items():
        curve = index.forwardingTermStructure()
        found |= {(name, days): curve.discount(today + days) for days in (1, 30, 110, 400, 1500, 3000)}
        history = index.timeSeries()
        fixings = zip(history.dates(), history.values(), strict=True)
        found |= {(name, date.ISO()): rate for date, rate in fixings if rate != ql.nullDouble()}
    found |= {(name,): quote.value() for name, quote in (market.volatility_quotes | market.parameters).items()}
    if trades is not None:
        found |= {
            (id,): value for id, value in rf.read_trades(trades, market).portfolio(market.engine()).npvs().items()
        }
    return found


def assert_round_trip(market, folder, trades=None, rel=1e-12):
    with market:
        wanted, path = sample(market, trades), market.save(folder)
    with rf.Market.from_file(path) as loaded:
        assert sample(loaded, trades) == pytest.approx(wanted, rel=rel)


@pytest.mark.parametrize(
    ("name", "trades"),
    [
        ("market.toml", "trades.csv"),
        ("calibrated.toml", "trades.csv"),
        ("marked.toml", "structured.csv"),
        ("eur_market.toml", "eur_confirmed.csv"),
        ("monday/eur.toml", None),
    ],
)
def test_the_example_markets(name, trades, tmp_path):
    assert_round_trip(rf.Market.from_file(EXAMPLE / name), tmp_path, trades and EXAMPLE / trades)


@pytest.mark.filterwarnings("ignore::ratesfw.RatesWarning")
def test_the_real_markets(reference_data, tmp_path):
    paths = sorted(reference_data.glob("*/*.toml"))
    assert len(paths) > 3
    for number, path in enumerate(paths):
        assert_round_trip(rf.Market.from_file(path), tmp_path / str(number))


@pytest.mark.parametrize("name", ["market.toml", "calibrated.toml", "marked.toml"])
def test_a_market_is_saved_as_it_now_stands(name, tmp_path):
    market = rf.Market.from_file(EXAMPLE / name)
    market.quotes["SOFR ois 5Y"].setValue(0.0371234567)
    for quote in list(market.volatility_quotes.values())[:3]:
        quote.setValue(quote.value() + 1e-4)
    market.index("SOFR").addFixing(day("2025-09-15"), 0.0433)
    set_date("2025-09-16")
    assert_round_trip(market, tmp_path, EXAMPLE / "trades.csv", rel=1e-7)  # as closely as a model is fitted


def test_every_setting_of_a_curve_is_saved(tmp_path):
    dated = [{"instrument": "ois", "start": "2025-10-30", "end": "2025-12-11", "quote": 0.0395}]
    rows = [{"instrument": "ois", "term": name[4:], "quote": rate} for name, rate in QUOTES.items()]
    own = {"tenor": "3M", "currency": "USD", "calendar": "TARGET", "day_count": "ACT/365", "fixing_days": 1}
    data = {
        "date": "2025-09-15",
        "discount": "SOFR",
        "forecast_unpublished": True,
        "correlation": {"10Y-2Y": 0.8},
        "indexes": {"SOFR": {"payment_lag": 1, "add_holidays": ["2026-01-09"]}, 'My "rate"': own},
        "curves": {
            "SOFR": {"quotes": dated + rows, "extrapolate": True, "turns": {"2025-12-31": 0.002}},
            "FedFunds": {"quotes": [{"instrument": "zero", "end": "2045-01-05", "quote": 0.04}]},
            'My "rate"': {"quotes": {"deposit 3M": 0.042, "fra 3x6": 0.041, "swap 10Y": 0.04}},
        },
        "model": {"type": "hull-white", "mean_reversion": 0.02, "volatility": [0.01, 0.008]},
    }
    data["model"]["step_dates"] = ["2027-01-04"]
    assert_round_trip(rf.Market.from_dict(data), tmp_path)


def test_only_an_earlier_save_is_overwritten(tmp_path):
    with rf.Market.from_dict(
        {"date": "2025-09-15", "discount": "SOFR", "curves": {"SOFR": {"quotes": QUOTES}}}
    ) as market:
        assert market.save(tmp_path / "new") == market.save(tmp_path / "new") == tmp_path / "new" / "usd.toml"
        (tmp_path / "sofr.csv").write_text("mine")
        with pytest.raises(rf.FileError, match=r"sofr.csv.*no earlier save"):
            market.save(tmp_path)
    assert (tmp_path / "sofr.csv").read_text() == "mine"
    assert not (tmp_path / "usd.toml").exists()


@pytest.mark.filterwarnings("ignore:.*expired in the money")
@pytest.mark.parametrize("later_first", [False, True])
def test_a_desk_takes_open_markets_in_either_order(as_data, later_first):
    with rf.Desk(EXAMPLE / "desk.csv", MONDAY) as desk:
        wanted = desk.npvs(), desk.explain(TUESDAY), desk.scenarios({"week": {"days": 7}})
    before = ql.Settings.instance().evaluationDate
    opened = {
        path: rf.Market.from_dict(as_data(path)) for path in (TUESDAY + MONDAY if later_first else MONDAY + TUESDAY)
    }
    date = ql.Settings.instance().evaluationDate
    with rf.Desk(pd.read_csv(EXAMPLE / "desk.csv"), [opened[path] for path in MONDAY]) as desk:
        found = desk.npvs(), desk.explain([opened[path] for path in TUESDAY]), desk.scenarios({"week": {"days": 7}})
    for one, other in zip(found, wanted, strict=True):
        pd.testing.assert_frame_equal(one, other, rtol=1e-9, atol=1e-5)
    assert ql.Settings.instance().evaluationDate == date
    for market in reversed(opened.values()):
        market.require_current()  # the desk has left it open
        market.close()
    assert ql.Settings.instance().evaluationDate == before


def test_explain_takes_a_path_data_or_a_market(as_data):
    trades = pd.read_csv(EXAMPLE / "desk.csv").query("index == 'SOFR'")
    with rf.Market.from_file(MONDAY[0]) as monday:
        book = rf.read_trades(trades, monday).portfolio(monday.engine())
        wanted = rf.explain(book, monday, TUESDAY[0])
        pd.testing.assert_frame_equal(rf.explain(book, monday, as_data(TUESDAY[0])), wanted)
        with rf.Market.from_file(TUESDAY[0]) as tuesday:
            pd.testing.assert_frame_equal(rf.explain(book, monday, tuesday), wanted, rtol=1e-9, atol=1e-5)
            tuesday.quotes["SOFR ois 10Y"].setValue(tuesday.quotes["SOFR ois 10Y"].value() + 1e-4)
            moved = rf.explain(book, monday, tuesday) - wanted
    assert moved.loc["usd-swap-10y", "curves"] == pytest.approx(moved.loc["usd-swap-10y", "profit"])
    assert 30_000 < moved.loc["usd-swap-10y", "curves"] < 45_000

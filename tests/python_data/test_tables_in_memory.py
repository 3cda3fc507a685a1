"""Whatever a file can say, Python data can say: with the same values, and the same checks."""

import collections
import dataclasses
import datetime
import io
import sqlite3
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import ratesfw as rf
from tests.support import EXAMPLE, day

RATES = {"1Y": 0.039, "5Y": 0.037, "10Y": 0.0385}
FRAME = pd.DataFrame({"instrument": "ois", "term": list(RATES), "quote": list(RATES.values())})
SWAP = {"product": "ois", "index": "SOFR", "start": "2025-09-17", "end": "5Y", "strike": 0.04, "notional": 1e6}
SWAP |= {"direction": "pay", "id": "a"}


def market_of(quotes, volatilities=None, **curve):
    more = {"volatilities": {"SOFR": volatilities}} if volatilities else {}
    curves = {"SOFR": {"quotes": quotes, **curve}}
    return rf.Market.from_dict({"date": "2025-09-15", "discount": "SOFR", "curves": curves, **more})


def values(trades, market, **settings):
    return rf.read_trades(trades, market, **settings).portfolio(market.engine()).npvs()


@pytest.fixture
def market():
    with market_of(FRAME) as market:
        yield market


@pytest.mark.parametrize(
    ("market_file", "trade_file"),
    [
        *(("marked.toml", name) for name in ("trades.csv", "structured.csv", "callables.csv")),
        ("calibrated.toml", "trades.csv"),
        ("eur_market.toml", "eur_trades.csv"),
        ("eur_market.toml", "eur_confirmed.csv"),
    ],
)
def test_frames_give_the_values_of_their_files(as_data, market_file, trade_file):
    with rf.Market.from_file(EXAMPLE / market_file) as market:
        wanted = values(EXAMPLE / trade_file, market)
    with rf.Market.from_dict(as_data(market_file)) as market:
        pd.testing.assert_series_equal(values(pd.read_csv(EXAMPLE / trade_file), market), wanted, rtol=1e-12)


def test_frames_give_the_values_of_a_real_market(as_data, reference_data):
    folder = reference_data / "usd-2024-03-19"
    with rf.Market.from_file(folder / "marked.toml") as market:
        wanted = values(folder / "trades.csv", market)
    with rf.Market.from_dict(as_data(folder / "marked.toml")) as market:
        pd.testing.assert_series_equal(values(pd.read_csv(folder / "trades.csv"), market), wanted, rtol=1e-12)


def _from_a_database():
    connection = sqlite3.connect(":memory:")
    FRAME.to_sql("quotes", connection, index=False)
    connection.row_factory = sqlite3.Row
    rows = connection.execute("select * from quotes").fetchall()
    connection.close()
    return rows


Row = dataclasses.make_dataclass("Row", list(FRAME))
QUOTES = {
    "a frame": lambda: FRAME,
    "an indexed frame": lambda: FRAME.set_index(["instrument", "term"]),
    "a filtered frame": lambda: FRAME.set_axis([7, 3, 12]),
    "nullable types": lambda: FRAME.convert_dtypes(),
    "categories": lambda: FRAME.astype({"instrument": "category", "term": "category"}),
    "single precision": lambda: FRAME.astype({"quote": np.float32}),
    "a series": lambda: FRAME.set_index(["instrument", "term"])["quote"],
    "a mapping by name": lambda: {f"ois {term}": rate for term, rate in RATES.items()},
    "a mapping by pair": lambda: {("ois", term): rate for term, rate in RATES.items()},
    "columns": lambda: FRAME.to_dict("list"),
    "mappings": lambda: FRAME.to_dict("records"),
    "tuples": lambda: [("ois", term, rate) for term, rate in RATES.items()],
    "periods and decimals": lambda: [("ois", ql.Period(term), Decimal(str(rate))) for term, rate in RATES.items()],
    "lists with headings": lambda: [list(FRAME), *FRAME.to_numpy().tolist()],
    "named tuples": lambda: FRAME.itertuples(index=False),
    "dataclasses": lambda: [Row(*row) for row in FRAME.to_numpy()],
    "records": lambda: FRAME.to_records(index=False),
    "a database's rows": _from_a_database,
    "open text": lambda: io.StringIO(FRAME.to_csv(index=False)),
    "open bytes": lambda: io.BytesIO(FRAME.to_csv(index=False).encode("utf-16")),
    "several tables": lambda: [FRAME[:1], FRAME[1:]],
    "stated units": lambda: {"data": FRAME.assign(quote=[3.9, 3.7, 3.85]), "units": "percent"},
    "text with units": lambda: FRAME.assign(quote=["3.9%", "370bp", "3.85 %"]),
}


@pytest.mark.parametrize("shape", QUOTES)
def test_quotes_in_any_shape(shape):
    with market_of(QUOTES[shape]()) as market:
        found = {name: quote.value() for name, quote in market.quotes.items()}
    assert found == pytest.approx({f"SOFR ois {term}": rate for term, rate in RATES.items()}, abs=1e-16)


DAYS = ["2025-09-11", "2025-09-12"]
DATES = {
    "text": DAYS,
    "dates": [datetime.date.fromisoformat(one) for one in DAYS],
    "timestamps": pd.to_datetime(DAYS),
    "late in the day": pd.to_datetime(DAYS).tz_localize("America/New_York") + pd.Timedelta(hours=23),
    "numpy's": np.array(DAYS, dtype="datetime64[D]"),
    "periods": pd.PeriodIndex(DAYS, freq="D"),
    "QuantLib's": [day(one) for one in DAYS],
}


@pytest.mark.parametrize("kind", DATES)
@pytest.mark.parametrize("shape", ["series", "mapping", "pairs", "frame"])
def test_fixings_on_any_kind_of_date(kind, shape):
    dates, rates = DATES[kind], [0.0441, 0.0442]
    fixings = {
        "series": pd.Series(rates, dates, name="SOFR"),
        "mapping": dict(zip(dates, rates, strict=True)),
        "pairs": zip(dates, rates, strict=True),
        "frame": pd.DataFrame({"date": dates, "rate": rates}),
    }[shape]
    with market_of(FRAME, fixings=fixings) as market:
        assert [market.index("SOFR").fixing(day(one)) for one in DAYS] == rates


def test_volatilities_as_grids_and_as_lists():
    grid = pd.DataFrame({"2Y": [0.0101, 0.0097], "10Y": [0.0098, 0.0091]}, index=["1Y", "5Y"])
    listed = grid.stack().rename_axis(["expiry", "tenor"]).rename("normal_vol")
    turned = grid.T.rename_axis(index="tenor", columns="expiry")
    wanted = {f"SOFR swaption {expiry}x{tenor}": value for (expiry, tenor), value in listed.items()}
    shapes = listed, listed.reset_index(), grid.rename_axis("normal_vol")
    for swaptions in (*shapes, *({"data": one, "kind": "normal"} for one in (grid, turned, listed.to_dict()))):
        with market_of(FRAME, {"swaptions": swaptions}) as market:
            assert {name: quote.value() for name, quote in market.volatility_quotes.items()} == wanted


@pytest.mark.parametrize("blank", [None, np.nan, pd.NaT, pd.NA, ""])
def test_what_is_missing_is_blank(market, blank):
    assert values([SWAP | {"spread": blank, "expiry": blank}], market).tolist() == values([SWAP], market).tolist()
    with pytest.raises(rf.FileError, match=r"row 0.*notional"):
        rf.read_trades([SWAP | {"notional": blank}], market)


def test_trades_in_any_shape(market):
    wanted = values([SWAP | {"id": "a"}, SWAP | {"id": "b", "strike": 0.03}], market)
    terms = {column: cell for column, cell in SWAP.items() if column != "id"}
    by_id = {"a": terms, "b": terms | {"strike": 0.03}}
    frame = pd.DataFrame.from_dict(by_id, orient="index")
    dated = frame.assign(start=pd.Timestamp("2025-09-17"), notional=1_000_000)
    book = io.BytesIO()
    frame.rename_axis("id").to_excel(book)
    for trades in (by_id, frame, dated, frame.rename_axis("id").reset_index(), io.BytesIO(book.getvalue())):
        pd.testing.assert_series_equal(values(trades, market), wanted)
    assert values(SWAP, market).tolist() == [wanted["a"]]


def test_whole_numbers_that_pandas_made_floats_are_still_whole(market):
    frame = pd.DataFrame([SWAP | {"id": 7, "lookback": 2}, SWAP | {"id": 8}])
    assert frame["lookback"].dtype == float
    assert values(frame, market).equals(values(io.StringIO(frame.convert_dtypes().to_csv(index=False)), market))


def test_a_list_gives_a_value_for_each_period(market):
    notionals = [5e6, 4e6, 3e6, 2e6, 1e6]
    written = SWAP | {"notional": "|".join(map(str, notionals))}
    assert values([SWAP | {"notional": notionals}], market).equals(values([written], market))


def test_the_data_is_left_as_it_was_and_not_followed():
    quotes, trades = FRAME.copy(), pd.DataFrame([SWAP])
    with market_of(quotes) as market:
        before = values(trades, market)
        assert quotes.equals(FRAME)
        assert trades.equals(pd.DataFrame([SWAP]))
        quotes["quote"] = 0.1
        assert values(trades, market).equals(before)


def test_an_open_file_stays_open(market):
    with (EXAMPLE / "market.toml").open("rb") as file:
        rf.Market.from_file(file).close()
        assert not file.closed


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"strike": "four"}, r"row 41, column strike.*four"),
        ({"strike": 4.0}, r"row 41, column strike.*4"),
        ({"strike": np.inf}, r"row 41, column strike.*inf"),
        ({"notional": True}, r"row 41, column notional"),
        ({"start": "soon"}, r"row 41, column start.*soon"),
        ({"product": "oiss"}, r"row 41, column product.*ois"),
        ({"lookback": 2.5}, r"row 41, column lookback.*2\.5"),
    ],
)
def test_an_error_names_the_row_and_the_column(market, change, message):
    with pytest.raises(rf.FileError, match=message):
        rf.read_trades(pd.DataFrame([SWAP, SWAP | change | {"id": "b"}], index=[40, 41]), market)


def test_bad_rows_can_be_skipped(market):
    trades = rf.read_trades([SWAP, SWAP | {"id": "b", "end": "never"}], market, skip_bad=True)
    assert (list(trades), [problem.column for problem in trades.problems]) == (["a"], ["end"])


@pytest.mark.parametrize(
    ("quotes", "message"),
    [
        (FRAME.assign(quote=[0.039, np.nan, 0.0385]), r"curves.SOFR.quotes.*row 1, column quote"),
        (FRAME.assign(quote=[3.9, 3.7, 3.85]), "percent"),
        (FRAME.drop(columns="quote"), "quote"),
        (FRAME[:0], "no "),
        (pd.concat([FRAME, FRAME[:1].assign(quote=0.05)]), "1Y"),
        ({"1Y": 0.039}, "must give the instrument and the term"),
        ({"ois 1Y": ql.SimpleQuote(0.039)}, "cannot follow a QuantLib quote"),
        ({"instrument": ["ois"], "term": ["1Y", "2Y"], "quote": [0.03]}, "1 values, and others 2"),
        ([("ois", "1Y", 0.039), ("ois", "2Y")], "row 1 has 2 values"),
        (0.04, "give a path"),
    ],
)
def test_bad_quotes_are_named(quotes, message):
    with pytest.raises(rf.FileError, match=message):
        market_of(quotes)


def test_a_mapping_has_the_checks_of_a_market_file():
    with pytest.raises(rf.FileError, match=r"(?s)discont.*discount"):
        rf.Market.from_dict({"date": "2025-09-15", "discont": "SOFR", "curves": {"SOFR": {"quotes": FRAME}}})
    with pytest.raises(rf.InputError, match="mapping"):
        rf.Market.from_dict("market.toml")


@pytest.mark.parametrize("date", [datetime.date(2025, 9, 15), pd.Timestamp("2025-09-15 17:00"), day("2025-09-15")])
def test_a_market_takes_any_kind_of_date(date):
    data = collections.OrderedDict(date=date, discount="SOFR", curves={"SOFR": {"quotes": FRAME, "fixings": None}})
    with rf.Market.from_dict(data) as market:
        assert market.date == day("2025-09-15")


def test_scenarios_and_histories_from_data():
    with rf.Desk(EXAMPLE / "desk.csv", [EXAMPLE / "monday/usd.toml", EXAMPLE / "monday/eur.toml"]) as desk:
        markets = list(desk.markets.values())
        scenarios, history = EXAMPLE / "desk_scenarios.csv", EXAMPLE / "history.csv"
        assert rf.read_scenarios(pd.read_csv(scenarios), markets).equals(rf.read_scenarios(scenarios, markets))
        wide = pd.read_csv(history, index_col="date", parse_dates=True)
        tall = wide.stack().rename_axis(["date", "quote"]).rename("value")
        for data in (wide, wide.reset_index(), wide.rename_axis(None), tall, tall.reset_index()):
            pd.testing.assert_frame_equal(rf.read_history(data, markets), rf.read_history(history, markets))

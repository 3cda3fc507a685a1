"""Rows that are built together have exactly the claims that each has alone."""

import csv
import warnings

import numpy as np
import pytest
import QuantLib as ql

import ratesfw as rf
from ratesfw.claims.rows import Rows
from ratesfw.files.book import cycles
from ratesfw.foundation.conventions import INDEXES, is_overnight
from tests.support import TODAY


def market_of(tmp_path, index):
    (tmp_path / "curve.csv").write_text("instrument,term,quote\nzero,1Y,0.03\nzero,50Y,0.04\n")
    curve = f'date = {TODAY.ISO()}\ndiscount = "{index}"\n[curves.{index}]\nquotes = "curve.csv"\n'
    (tmp_path / "market.toml").write_text(
        curve + '[model]\ntype = "hull-white"\nmean_reversion = 0.03\nvolatility = 0.01'
    )
    return rf.Market.from_file(tmp_path / "market.toml")


def random_rows(generator, count, **shared):
    """Many start near a month's end or on a holiday, and some have stubs or last a year."""
    for _ in range(count):
        start = TODAY + int(generator.integers(40, 1500))
        if generator.random() < 0.6:
            start = ql.Date.endOfMonth(start) - int(generator.integers(4))
        months = int(generator.choice([12, 18, 24, 36, 60, 61, 120]))
        end = start + ql.Period(months, ql.Months)
        end = generator.choice([f"{months}M", end.ISO(), ql.Date.endOfMonth(end).ISO()], p=[0.4, 0.4, 0.2])
        sides = ["pay", "receive"] if shared["product"] in ("swap", "ois") else ["buy", "sell"]
        own = {"start": start.ISO(), "end": end, "direction": generator.choice(sides)}
        own |= {"notional": int(generator.integers(1, 100)) * 1000, "strike": f"{generator.uniform(-1, 6):.3f}%"}
        if shared["product"] == "swaption":
            own["option"] = generator.choice(["payer", "receiver"])
            own["expiry"] = generator.choice(["", (start - 9).ISO(), start.ISO(), "1M"], p=[0.5, 0.4, 0.05, 0.05])
        yield own | shared


def write(path, rows):
    rows = [{"id": f"t{number}"} | row for number, row in enumerate(rows)]
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(name for row in rows for name in row)))
        writer.writeheader()
        writer.writerows(rows)
    return path


def assert_same(one, other):
    assert type(one) is type(other)
    if isinstance(one, Rows):
        assert vars(one).keys() == vars(other).keys()
        for name in vars(one):
            assert_same(getattr(one, name), getattr(other, name))
    elif isinstance(one, tuple) or (isinstance(one, np.ndarray) and one.dtype == object):
        for pair in zip(one, other, strict=True):
            assert_same(*pair)
    elif isinstance(one, np.ndarray) and one.dtype != float:
        assert one.dtype == other.dtype and np.array_equal(one, other)
    elif isinstance(one, np.ndarray):
        assert one.shape == other.shape and np.allclose(one, other, rtol=1e-14, atol=0)
    else:
        assert one == other


def read_both_ways(path, market, monkeypatch):
    files, messages = [], []
    for few in (3, 10**9):
        monkeypatch.setattr(cycles, "_FEW", few)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            files.append(rf.read_trades(path, market, skip_bad=True))
        messages.append([str(one.message) for one in caught])
    together, alone = files
    assert (together.products, together.problems, messages[0]) == (alone.products, alone.problems, messages[1])
    for found, expected in zip(together._batch().trades, alone._batch().trades, strict=True):
        assert_same(*(tuple(sorted(own, key=lambda claims: claims.describe())) for own in (found, expected)))
    return together


@pytest.mark.parametrize("index", INDEXES)
def test_every_index(index, tmp_path, monkeypatch):
    generator, market = np.random.default_rng(len(index)), market_of(tmp_path, index)
    observed = {"lookback": 2, "lockout": 1} if is_overnight(market.index(index)) else {"gearing": 2}
    kinds = [
        {"product": "cap"},
        {"product": "floor", "frequency": "6M", "payment_lag": 3},
        {"product": "swap", "spread": "10bp", **observed},
        {"product": "swap", "fixed_frequency": "6M", "day_count": "ACT/ACT ICMA"},
        {"product": "swaption"},
        {"product": "swaption", "settlement": "cash", "exercise": "european", "day_count": "30E/360"},
    ]
    rows = [row for kind in kinds for row in random_rows(generator, 30, **kind)]
    generator.shuffle(rows)
    trades = read_both_ways(write(tmp_path / "trades.csv", rows), market, monkeypatch)
    assert len(trades._plain_rows) > {"CDI": -1, "FTIIE": 3}.get(index, 50)


@pytest.mark.parametrize(
    "shared",
    [
        {"product": "swaption", "exercise": "bermudan", "fixed_frequency": "2Y", "end": "2Y"},
        {"product": "swaption", "settlement": "par-yield"},
        {"product": "cap", "spread": "1%"},
        {"product": "cap", "option": "payer"},
        {"product": "swap", "frequency": "1Y"},
        {"product": "swap", "stub": "last"},
        {"product": "swap", "frequency": "once"},
        {"product": "ois"},
    ],
)
def test_what_is_not_plain_is_built_row_by_row(shared, tmp_path, monkeypatch):
    path = write(tmp_path / "trades.csv", random_rows(np.random.default_rng(0), 15, **shared))
    assert not read_both_ways(path, market_of(tmp_path, "Euribor3M"), monkeypatch)._plain_rows


def test_bad_rows_among_plain_ones_are_named_and_left_out(tmp_path, monkeypatch):
    market = market_of(tmp_path, "SOFR")
    plain = {"product": "cap", "start": "2026-03-17", "end": "5Y", "notional": 1e6, "direction": "buy", "strike": "4%"}
    faults = [{"id": "t1"}, {"notional": -5}, {"strike": 4}, {"start": "2023-03-21"}, {"id": ""}, {"currency": "EUR"}]
    rows = [plain | {"book": "A"}] * 6 + [plain | fault for fault in faults] + [plain]
    trades = read_both_ways(write(tmp_path / "trades.csv", rows), market, monkeypatch)
    book = trades.portfolio(skip_bad=True)
    assert [problem.row for problem in trades.problems] == [8, 9, 10, 11, 12, 13]
    assert list(book.ids) == ["t0", "t2", "t3", "t4", "t5", "t12"] and "t1" not in trades
    trades["t0"].setPricingEngine(book.engine)
    assert isinstance(trades["t0"].instrument, rf.Cap)
    assert book.summed(book.npvs(), "book").to_dict() == pytest.approx(
        {"A": 5 * trades["t0"].NPV(), "": trades["t0"].NPV()}
    )

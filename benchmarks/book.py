"""Whole books, and single trades, against QuantLib's fastest engines.

Each library has its own copy of the market, so that neither pays for the other's notifications. Times include moving
the quote and bootstrapping the curve again.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import QuantLib as ql

import ratesfw as rf
from benchmarks.books import TODAY, Options, Swaps, a_quote, market, users_curve, values
from benchmarks.timing import Result, after_a_move, race

TRADES = 10_000


def _revalue(work, kind, name, curve_of):
    with market(name) as ours, market(name) as theirs:
        portfolio, natives = kind(curve_of(ours), TRADES).ours(), kind(curve_of(theirs), TRADES).theirs()
        portfolio.npvs()
        values(natives)
        runs = after_a_move(a_quote(ours), portfolio.npvs), after_a_move(a_quote(theirs), lambda: values(natives))
        return race(work, *runs, kind.tolerance, rounds=7, repeat=2)


def revaluation():
    yield _revalue("Revalue 10,000 caps and swaptions, through any curve handle", Options, "Euribor3M", users_curve)
    yield _revalue("The same on a `Market`'s curve", Options, "Euribor3M", lambda own: own.discount_curve)
    yield _revalue("Revalue 10,000 seasoned OIS, through any curve handle", Swaps, "SOFR", users_curve)


def files(trades=TRADES):
    with market("Euribor3M") as own, tempfile.TemporaryDirectory() as folder:
        book, path = Options(own.discount_curve, trades), Path(folder) / "trades.csv"
        book.write(path)
        runs = lambda: rf.read_trades(path, own).portfolio().npvs(), lambda: values(list(book.theirs_from(path)))
        yield race(f"From a file to prices, {trades:,} caps and swaptions", *runs, book.tolerance, rounds=3)


def frames(trades=TRADES):
    """Here the peer is ratesfw itself. The frame has floats and timestamps, as a database gives them."""
    with market("Euribor3M") as own, tempfile.TemporaryDirectory() as folder:
        book, path = Options(own.discount_curve, trades), Path(folder) / "trades.csv"
        book.write(path)
        frame = pd.read_csv(path)
        for column in {"start", "end", "expiry"} & set(frame):
            frame[column] = pd.to_datetime(frame[column])
        runs = (lambda source=source: rf.read_trades(source, own).portfolio().npvs() for source in (frame, path))
        yield race(f"From a DataFrame to prices, {trades:,} caps and swaptions; their file", *runs, 1e-12, rounds=5)


def building():
    for work, kind, name in (("caps and swaptions", Options, "Euribor3M"), ("seasoned OIS", Swaps, "SOFR")):
        with market(name) as own:
            book = kind(own.discount_curve, TRADES)
            runs = (lambda book=book: book.ours().npvs()), (lambda book=book: values(book.theirs()))
            yield race(f"Build in Python and first price 10,000 {work}", *runs, kind.tolerance, rounds=3)


def bumped(natives, quotes):
    """QuantLib's risk: each quote is moved, and every trade priced again."""
    base, columns = np.array(values(natives)), []
    for quote in quotes.values():
        level = quote.value()
        quote.setValue(level + 1e-6)
        columns.append(100 * (values(natives) - base))
        quote.setValue(level)
    return np.transpose(columns)


def _risk(trades, rounds):
    with market("Euribor3M") as ours, market("Euribor3M") as theirs:
        portfolio, natives = (
            Options(ours.discount_curve, trades).ours(),
            Options(theirs.discount_curve, trades).theirs(),
        )
        portfolio.npvs()
        our_risk = after_a_move(a_quote(ours), lambda: portfolio.quote_risk(ours.quotes))
        their_risk = after_a_move(a_quote(theirs), lambda: bumped(natives, theirs.quotes))
        work = f"Risk of {trades:,} caps and swaptions to 30 quotes; bump and reprice"
        return race(work, our_risk, their_risk, 0.02, rounds=rounds, our_rounds=3)


def risk():
    yield _risk(200, rounds=7)
    yield _risk(TRADES, rounds=1)


def single():
    """Ten-year trades on a flat curve, whose own cost is least, so that the libraries' is most of the time."""
    with market("Euribor3M"):
        quotes = [ql.SimpleQuote(0.035) for _ in range(2)]
        curves = [ql.FlatForward(TODAY, ql.QuoteHandle(quote), ql.Actual365Fixed()) for quote in quotes]
        ours, theirs = (Options(ql.YieldTermStructureHandle(curve), 100) for curve in curves)
        ten_years = [at for at, option in enumerate(ours.options) if abs(option.end - option.start - 3652) < 100]
        for is_cap, name in ((True, "cap"), (False, "swaption")):
            number = next(at for at in ten_years if ours.options[at].is_cap == is_cap)
            instrument, native = ours.our_trades()[number], theirs.theirs()[number]
            instrument.setPricingEngine(ours.engine)
            runs = after_a_move(quotes[0], instrument.NPV), after_a_move(quotes[1], native.NPV)
            yield race(f"Revalue one {name} alone", *runs, Options.tolerance, rounds=15, repeat=300)


def importing():
    """With compiled bytecode, as after `pip install`; the first round writes it."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}

    def seconds(modules):
        program = f"import time; start = time.perf_counter(); import {modules}; print(time.perf_counter() - start)"
        return float(
            subprocess.run([sys.executable, "-c", program], capture_output=True, check=True, env=environment).stdout
        )

    times = np.min([[seconds("ratesfw"), seconds("QuantLib, pandas")] for _ in range(9)], axis=0)
    yield Result("Import; QuantLib and pandas", *times, None)

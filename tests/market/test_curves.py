"""Curves as desks build them: dated swaps, short deposits, basis, turns, interpolations and nodes."""

import shutil
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import ratesfw as rf
from ratesfw.market.description import INTERPOLATIONS
from tests.support import (
    TARGET,
    assert_reprices_its_quotes,
    day,
    edited,
    npv,
    priced,
    read,
    set_date,
    slow_among,
    small_market,
)

SWAPS = ["ois,1Y,0.036", "ois,2Y,0.034", "ois,5Y,0.035", "ois,10Y,0.038"]
MEETINGS = ["2025-09-18", "2025-10-30", "2025-12-11", "2026-01-29"]


def market_of(folder, discount, curves, date="2025-09-15"):
    """`curves` has, by index, its rows of instrument, term, start, end and quote; and its further keys."""
    text = f'date = {date}\ndiscount = "{discount}"\n'
    for name, (rows, keys) in curves.items():
        rows = [row if row.count(",") == 4 else ",,,".join(row.rsplit(",", 1)) for row in rows]
        (folder / f"{name}.csv").write_text("\n".join(["instrument,term,start,end,quote", *rows]))
        text += f'[curves.{name}]\nquotes = "{name}.csv"\n{keys}\n'
    (folder / "built.toml").write_text(text)
    return rf.Market.from_file(folder / "built.toml")


def forward(market, name, start, end):
    return rf.simple_rate(market.index(name).forwardingTermStructure(), start, end, market.index(name).dayCounter())


def between_meetings():
    pairs = zip(MEETINGS, MEETINGS[1:], (0.041, 0.0385, 0.037), strict=False)
    return ["deposit,ON,0.0433", *(f"ois,,{start},{end},{rate}" for start, end, rate in pairs), *SWAPS]


@pytest.mark.parametrize("interpolation", INTERPOLATIONS)
@pytest.mark.parametrize("file", ["market.toml", "eur_market.toml"])
def test_the_example_curves_reprice_under_every_interpolation(file, interpolation, folder):
    with rf.Market.from_file(
        edited(folder, file, "quotes =", f'interpolation = "{interpolation}"\nquotes =')
    ) as market:
        assert_reprices_its_quotes(market)
        name = list(market.indexes)[-1]
        swap = rf.standard_swap(market.index(name), "42M", 0.03)
        book, quote = (
            rf.Portfolio([swap], market.engine()),
            market.quotes[next(n for n in reversed(market.quotes) if n.endswith(" 3Y"))],
        )
        risk, level, values = book.quote_risk({"3Y": quote}).iloc[0, 0], quote.value(), []
        for move in (1e-6, -1e-6):
            quote.setValue(level + move)
            values.append(book.NPV())
        assert risk == pytest.approx(50 * (values[0] - values[1]), rel=2e-3)


@pytest.mark.parametrize("interpolation", INTERPOLATIONS)
@pytest.mark.parametrize("name", slow_among(["usd-2024-03-19", "eur-2024-06-03", "eur-2016-02-05"], ["eur-2024-06-03"]))
def test_outside_curves_reprice_under_every_interpolation(name, interpolation, reference_data, tmp_path):
    folder = shutil.copytree(reference_data / name, tmp_path / name, copy_function=shutil.copyfile)
    with rf.Market.from_file(
        edited(folder, "market.toml", "quotes =", f'interpolation = "{interpolation}"\nquotes =')
    ) as market:
        assert_reprices_its_quotes(market)


def test_each_interpolation_has_its_own_shape(tmp_path):
    forwards = {}
    for interpolation in INTERPOLATIONS:
        with small_market(tmp_path, "SOFR", SWAPS, f'interpolation = "{interpolation}"') as market:
            times, curve = np.arange(400, 3600) / 365, market.discount_curve
            logs = -np.log([curve.discount(time) for time in times])
            forwards[interpolation] = np.diff(logs) * 365
            if interpolation == "linear-zero":
                assert np.count_nonzero(np.abs(np.diff(logs / times, 2)) > 1e-12) == 2
    jumps = {name: np.abs(np.diff(own)).max() for name, own in forwards.items()}
    assert (
        min(jumps["log-linear"], jumps["linear-zero"]) > 1e-3 > 5e-5 > max(jumps["log-cubic"], jumps["monotone-convex"])
    )


@pytest.mark.parametrize("interpolation", INTERPOLATIONS)
def test_swaps_between_meetings_and_a_turn(interpolation, tmp_path):
    keys = f'interpolation = "{interpolation}"\nturns = {{ 2025-12-31 = 0.002 }}'
    with market_of(tmp_path, "SOFR", {"SOFR": (between_meetings(), keys)}) as market:
        for start, end in pairwise(MEETINGS):
            swap = priced(
                rf.OvernightIndexedSwap(market.index("SOFR"), [start, end], 0, payment_lag=2), market.engine()
            )
            assert swap.fairRate() == pytest.approx(market.quotes[f"SOFR ois {start}/{end}"].value(), abs=1e-11)
        turn, beside = (
            forward(market, "SOFR", *dates) for dates in (("2025-12-31", "2026-01-02"), ("2025-12-29", "2025-12-31"))
        )
        assert turn - beside == pytest.approx(0.002, abs=1e-6 if interpolation == "log-linear" else 1e-4)
        if interpolation == "log-linear":
            days = "2025-10-28", "2025-10-29", "2025-10-30", "2025-10-31"
            before, eve, after = (forward(market, "SOFR", *pair) for pair in pairwise(days))
            assert before == pytest.approx(eve, abs=1e-10) and eve - after == pytest.approx(0.0025, abs=3e-5)


@pytest.mark.parametrize("name", ["ESTR", "Euribor3M"])
@pytest.mark.parametrize("today", ["2025-09-12", "2025-09-15", "2025-10-30"])
def test_overnight_tom_next_and_spot_next(name, today, tmp_path):
    rows = ["deposit,O/N,0.02", "deposit,T/N,0.021", "deposit,S/N,0.023", "deposit,3M,0.025"]
    with small_market(tmp_path, name, rows, date=today) as market:
        days = [TARGET.advance(day(today), count, ql.Days) for count in range(4)]
        assert [forward(market, name, *pair) for pair in pairwise(days)] == pytest.approx(
            [0.02, 0.021, 0.023], abs=1e-11
        )


def test_euribor_6m_from_3m_swaps_and_their_basis(reference_data, tmp_path):
    folder = shutil.copytree(reference_data / "eur-2024-06-03", tmp_path / "eur", copy_function=shutil.copyfile)
    quotes = pd.read_csv(folder / "euribor6m.csv")
    quotes.query("instrument != 'swap'").to_csv(folder / "short.csv", index=False)
    keys = 'quotes = ["short.csv", "basis_3m_6m.csv"]\nbasis_against = "Euribor3M"'
    with rf.Market.from_file(edited(folder, "market.toml", 'quotes = "euribor6m.csv"', keys)) as market:
        engine = rf.DiscountingEngine(market.discount_curve)
        for _, term, rate in quotes.query("instrument == 'swap'").itertuples(index=False):
            assert priced(rf.standard_swap(market.index("Euribor6M"), term, 0), engine).fairRate() == pytest.approx(
                rate, abs=1e-11
            )
        book = rf.Portfolio([rf.standard_swap(market.index("Euribor6M"), "10Y", 0.0282, notional=1e6)], engine)
        risk = book.quote_risk(market.quotes).iloc[0]
        assert risk["Euribor3M swap 10Y"] == pytest.approx(risk["Euribor6M basis 10Y"], rel=1e-6)
        profit = rf.run_scenarios(book, market, {"up": {"parallel": 1}}).iloc[0, 0]
        assert profit == pytest.approx(risk["Euribor6M basis 10Y"], rel=2e-3)  # the basis does not move too


@pytest.mark.parametrize("date", ["2025-09-15", "2025-09-26", "2025-09-27"])
@pytest.mark.parametrize("style", ["swap-rates", "spread-on-own", "spread-on-other"])
@pytest.mark.parametrize(
    ("name", "other"), [("Euribor6M", "Euribor3M"), ("Euribor3M", "ESTR"), ("EONIA", "Euribor3M"), ("EONIA", "ESTR")]
)
def test_every_kind_of_basis_reprices(name, other, style, date, tmp_path):
    if (name, other, date) == ("EONIA", "Euribor3M", "2025-09-27"):
        date = "2025-09-29"  # on a Saturday its swaps would need Friday's Euribor
    basis, swaps = {"1Y": 0.001, "2Y": 0.0012, "5Y": 0.0008}, [row.replace("ois", "swap") for row in SWAPS]
    curves = {
        name: (
            [f"basis,{term},{spread}" for term, spread in basis.items()],
            f'basis_against = "{other}"\nbasis_as = "{style}"',
        )
    }
    with market_of(tmp_path, "ESTR", curves | {other: (swaps, ""), "ESTR": (SWAPS, "")}, date) as market:
        market.quotes[f"{other} {'ois' if other == 'ESTR' else 'swap'} 2Y"].setValue(0.033)
        for term, spread in basis.items():
            if style == "swap-rates":
                own, theirs = (
                    priced(rf.standard_swap(market.index(one), term, 0), market.engine()) for one in (name, other)
                )
                assert own.fairRate() - theirs.fairRate() == pytest.approx(spread, abs=1e-11)
            else:
                column = "spread" if style == "spread-on-own" else "other_spread"
                row = f"id=a product=basis_swap index={name} other_index={other} end={term} notional=1 direction=pay"
                assert read(tmp_path, market, f"{row} {column}={spread}").portfolio().NPV() == pytest.approx(
                    0, abs=1e-11
                )


def test_curves_that_need_each_other_are_named(tmp_path):
    def against(name):
        return ["basis,2Y,0.001"], f'basis_against = "{name}"\nbasis_as = "spread-on-own"'

    with pytest.raises(rf.FileError, match=r"need each other.*Euribor6M is a basis against Euribor3M"):
        market_of(
            tmp_path,
            "ESTR",
            {"ESTR": (SWAPS, ""), "Euribor3M": against("Euribor6M"), "Euribor6M": against("Euribor3M")},
        )
    with pytest.raises(rf.FileError, match="SOFR is discounted on FedFunds"):
        market_of(tmp_path, "FedFunds", {"SOFR": (SWAPS, ""), "FedFunds": against("SOFR")})
    with market_of(tmp_path, "FedFunds", {"FedFunds": against("SOFR"), "SOFR": (["zero,3Y,0.04"], "")}) as market:
        assert rf.zero_rate(market.discount_curve, "2027-09-15") == pytest.approx(0.039, abs=5e-5)


@pytest.mark.parametrize("interpolation", INTERPOLATIONS)
def test_a_curve_of_nodes_keeps_them_and_has_risk_by_node(interpolation, tmp_path):
    rows = [
        "discount,2025-09-15,1",
        "discount,2026-03-14,0.98",
        "zero,,,2027-09-15,0.04",
        "annual zero,5Y,4.5%",
        "df,2035-09-17,0.62",
    ]
    with market_of(tmp_path, "SOFR", {"SOFR": (rows, f'interpolation = "{interpolation}"')}) as market:
        expected = [0.98, np.exp(-0.08), 1.045 ** (-1826 / 365), 0.62]
        assert market.curves()["discount"].tolist() == pytest.approx(expected, abs=1e-11)
        book = rf.Portfolio([rf.ZeroCouponBond("2035-09-17", notional=1e6)], market.engine())
        risk = book.quote_risk(market.quotes).iloc[0]
        assert risk.tolist() == pytest.approx([0, 0, 0, -62 * 3654 / 365], abs=0.02)
        assert rf.run_scenarios(book, market, {"up": {"parallel": 100}}).iloc[0, 0] == pytest.approx(
            62e4 * np.expm1(-0.01 * 3654 / 365)
        )


@pytest.mark.parametrize("later", ["2025-09-16", "2025-09-17"])
def test_dated_curves_follow_the_date_as_a_fresh_load_does(later, tmp_path):
    curves = {
        "SOFR": (between_meetings(), "turns = { 2025-12-31 = 0.002, 2026-06-30 = -0.001 }"),
        "FedFunds": (
            ["zero,2025-12-01,0.041", "zero,6M,0.04", "basis,5Y,0.001"],
            'basis_against = "SOFR"\nbasis_as = "swap-rates"',
        ),
    }

    def discounts(market):
        return [
            index.forwardingTermStructure().discount(day("2025-12-29") + days)
            for index in market.indexes.values()
            for days in range(0, 900, 3)
        ]

    with market_of(tmp_path, "SOFR", curves) as market:
        first = discounts(market)
        set_date(later)
        moved = discounts(market)
        set_date("2025-09-15")
        assert discounts(market) == pytest.approx(first, abs=1e-13)
    with market_of(tmp_path, "SOFR", curves, later) as market:
        assert moved == pytest.approx(discounts(market), abs=1e-13)


@pytest.mark.parametrize(
    ("rows", "keys", "words"),
    [
        (["ois,1Y,2025-09-18,2025-10-30,0.04"], "", "row 2, column end: give a term or dates"),
        (["ois,,2025-10-30,2025-09-18,0.04"], "", "row 2, column end: .*must come after"),
        (["ois,,2025-09-18,,0.04"], "", "row 2, column end: the cell is blank"),
        (["ois,,2025-09-20,2025-10-30,0.04"], "", "row 2: 2025-09-20 is no business day"),
        (["ois,,2025-06-18,2025-07-30,0.04"], "", "row 2: .*has ended"),
        (["fra,,2025-09-18,2025-10-30,0.04"], "", "row 2, column start: a fra quote has no start date"),
        (["discount,1Y,96.5"], "", "row 2, column quote: '96.5' is not a discount factor"),
        (["discount,2025-09-15,0.99"], "", "row 2: .*has ended"),
        (["basis,1Y,0.001"], "", "'basis_against' is missing"),
        (["basis,1Y,0.001"], 'basis_against = "SONIA"', "no curve for 'SONIA'"),
        (["basis,1Y,0.001"], 'basis_against = "SOFR"', "say under basis_as"),
        (SWAPS, 'interpolation = "cubic"', "did you mean 'log-cubic'"),
        (SWAPS, "turns = { 2025-12-31 = 15 }", "15 bp is 0.0015"),
        (SWAPS, "turns = { 2028-12-31 = 0.001 }", "2028-12-31 is no business day"),
        (SWAPS, "turns = { soon = 0.001 }", "'soon'"),
    ],
)
def test_bad_curves_are_named(rows, keys, words, tmp_path):
    with pytest.raises(rf.FileError, match=words):
        market_of(tmp_path, "SOFR", {"SOFR": (rows, keys)})


@pytest.mark.parametrize("date", ["2025-09-12", "2025-02-26", "2025-02-27", "2025-08-14", "2025-09-13"])
@pytest.mark.parametrize("name", ["AONIA", "BBSW3M", "BBSW6M", "FTIIE", "CDI"])
def test_the_curves_of_other_markets_reprice(name, date, tmp_path):
    terms = ["3x1", "13x1", "26x1", "130x1"] if name == "FTIIE" else ["6M", "1Y", "2Y", "10Y"]
    with small_market(
        tmp_path, name, [f"swap,{term},{0.08 + 0.003 * at}" for at, term in enumerate(terms)], date=date
    ) as market:
        assert_reprices_its_quotes(market)


def test_their_swaps_have_the_published_terms(tmp_path):
    def flows(name, tenor):
        with small_market(tmp_path, name, ["zero,5Y,0.08"], date="2025-09-12") as market:
            row = f"id=a product=swap end={tenor} strike=0.1 notional=1e6 direction=receive"
            table = read(tmp_path, market, row).portfolio().cashflows().query("claim == 'fixed'")
            return [
                [date.strftime("%Y-%m-%d") for date in row[:3]] + [round(row[3], 2)]
                for row in table[["start", "end", "payment_date", "amount"]].to_numpy()
            ]

    assert flows("AONIA", "2Y")[1] == ["2026-09-15", "2027-09-15", "2027-09-17", 100_000]
    assert flows("BBSW3M", "1Y")[0] == ["2025-09-15", "2025-12-15", "2025-12-15", round(1e5 * 91 / 365, 2)]
    assert len(flows("BBSW6M", "4Y")) == 8
    tiie = flows("FTIIE", "364D")  # 16 September is Mexico's national day
    assert (len(tiie), tiie[0]) == (13, ["2025-09-17", "2025-10-15", "2025-10-17", round(1e5 * 28 / 360, 2)])
    years = ql.Brazil().businessDaysBetween(day("2025-09-12"), day("2028-09-12")) / 252
    assert flows("CDI", "3Y") == [["2025-09-12", "2028-09-12", "2028-09-12", round(1e6 * (1.1**years - 1), 2)]]


def test_a_file_that_defines_one_of_those_indexes_keeps_its_own(tmp_path):
    own = '[indexes.Aonia]\ncurrency = "AUD"\ncalendar = "Australia"\nday_count = "ACT/360"'
    with small_market(tmp_path, "Aonia", SWAPS, own) as market:
        assert list(market.indexes) == ["Aonia"] and market.conventions("AONIA") == rf.Conventions(0)
        assert npv(rf.ZeroCouponBond("2026-09-15"), market.engine()) == pytest.approx(1 / (1 + 0.036 * 365 / 360))


def test_dated_discount_factors_keep_their_zero_rates_as_the_date_moves(tmp_path):
    with market_of(tmp_path, "SOFR", {"SOFR": ([f"discount,2027-09-15,{np.exp(-0.08)}"], "")}) as market:
        set_date("2026-09-15")
        assert market.discount_curve.discount(day("2027-09-15")) == pytest.approx(np.exp(-0.04))
    with pytest.warns(rf.RatesWarning, match="no effect on that date itself"):
        market_of(tmp_path, "SOFR", {"SOFR": (SWAPS, "turns = { 2025-09-15 = 0.002 }")}).close()

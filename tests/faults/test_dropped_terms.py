"""A term or a cell is read as it was meant, or refused."""

import os
import subprocess
import sys

import openpyxl
import pytest
import QuantLib as ql

import ratesfw as rf
from tests.support import day, edited, npv, read, small_market

pytestmark = pytest.mark.filterwarnings("error::ratesfw.RatesWarning")
BBSW = (
    '[indexes.BBSW{0}]\ncurrency = "AUD"\ncalendar = "Australia"\nday_count = "ACT/365"\ntenor = "{0}"\n'
    'fixed_frequency = "{0}"\n'
)


def test_a_fra_accrues_to_its_own_end(eur, trade):
    terms = "product=fra index=Euribor6M direction=pay strike=2% start=2026-01-19"
    fixing, discount = eur.index("Euribor6M").fixing(day("2026-01-15")), eur.discount_curve.discount(day("2026-01-19"))
    for end, days in (("end=2026-07-17", 179), ("end=6M", 182), ("", 182)):
        settlement = 1e8 * (fixing - 0.02) * days / 360 / (1 + fixing * days / 360)
        assert npv(trade(eur, f"{terms} {end}"), rf.DiscountingEngine(eur.discount_curve)) == pytest.approx(
            settlement * discount
        )
    with pytest.raises(rf.FileError, match=r"column end: a FRA on Euribor6M from 2026-01-19 ends on 2026-07-20"):
        trade(eur, f"{terms} end=2026-04-20")


def test_an_australian_fra_discounts_each_side_at_its_own_rate(tmp_path, trade):
    quotes = ["deposit,6M,0.036", "swap,2Y,0.037"]
    market = small_market(tmp_path, "BBSW6M", quotes, BBSW.format("6M"), "2026-01-19")
    ql.Settings.instance().includeTodaysCashFlows = ql.Settings.instance().includeReferenceDateEvents = True
    fra, years = trade(market, "product=fra direction=pay strike=4.6% start=2026-01-19 end=2026-07-17"), 179 / 365
    right = 1e8 * (1 / (1 + 0.046 * years) - 1 / (1 + 0.036 * years))
    assert npv(fra, market.engine()) == pytest.approx(right, abs=0.01) == -471_271.69


def test_a_cell_that_is_merged_down_counts_in_each_row(usd, workbook):
    header = ["id", "product", "end", "notional", "direction", "strike", "spread", "start", "book"]
    rows = [[name, "ois", "5Y", 1e8, "pay", 0.04, 0.005, "2026-03-18", "rates"] for name in "abc"]
    whole = rf.read_trades(path := workbook(trades=[header, *rows]), usd).portfolio()
    book = openpyxl.load_workbook(path)
    for column in "GHI":
        book.active.merge_cells(f"{column}2:{column}4")
    book.save(path)
    merged = rf.read_trades(path, usd).portfolio()
    assert merged.npvs().equals(whole.npvs())
    assert merged.tags["book"].tolist() == ["rates"] * 3


def test_a_cell_that_is_merged_across_draws_a_warning(usd, workbook):
    header = ["id", "product", "end", "notional", "direction", "strike", "spread"]
    book = openpyxl.load_workbook(path := workbook(trades=[header, ["a", "ois", "5Y", 1e8, "pay", 0.04, 0.005]]))
    book.active.merge_cells("F2:G2")
    book.save(path)
    with pytest.warns(rf.RatesWarning, match="row 2: a merged cell counts in its first column, and spread is left"):
        rf.read_trades(path, usd)


def test_each_number_of_a_list_has_its_unit(usd, trade):
    swap = "product=ois direction=pay strike=4% end=3Y spread="
    with pytest.raises(rf.FileError, match=r"only some numbers of '0.10\|0.15\|0.20%' have a unit"):
        trade(usd, swap + "0.10|0.15|0.20%")
    with_units, bare = (npv(trade(usd, swap + cell), usd.engine()) for cell in ("0|0.15%|20bp", "0|0.0015|0.002"))
    assert with_units == pytest.approx(bare, abs=1e-6)


def test_escape_codes_stay_whole_in_a_pipe_and_harmless_on_a_terminal(folder, command):
    ids = ["swap\x1b[31m", "swap\x1b[32m"]
    rows = [f"{one},ois,5Y,1000000,pay,4%" for one in ids]
    (folder / "odd.csv").write_text("\n".join(["id,product,end,notional,direction,strike", *rows]))
    line = "price odd.csv --market market.toml --format csv"
    assert [row.split(",")[0] for row in command(line).stdout.splitlines()[1:]] == ids

    pty = pytest.importorskip("pty")
    screen, terminal = pty.openpty()
    subprocess.run([sys.executable, "-m", "ratesfw", *line.split()], stdout=terminal, check=True)
    shown = os.read(screen, 10_000).decode()
    os.close(screen), os.close(terminal)
    assert "\x1b" not in shown and "[31m" in shown and "[32m" in shown


def test_a_mean_reversion_that_is_left_out_draws_a_warning(folder, tmp_path):
    text = (folder / "marked.toml").read_text().partition("[model]")[0]
    (folder / "marked.toml").write_text(text)
    terms = "id=one product=swaption direction=buy notional=1000000 option=payer strike=4% expiry=1Y end=5Y"
    with rf.Market.from_file(folder / "marked.toml") as market:
        assert read(tmp_path, market, terms).portfolio().npvs().iloc[0] > 0
        with pytest.warns(rf.RatesWarning, match=r"marked.toml gives no mean_reversion, so Bermudans"):
            unstated = read(tmp_path, market, f"{terms} exercise=bermudan").portfolio().npvs()
    with rf.Market.from_file(edited(folder, "marked.toml", "correlation", "mean_reversion = 0\ncorrelation")) as market:
        assert read(tmp_path, market, f"{terms} exercise=bermudan").portfolio().npvs().equals(unstated)

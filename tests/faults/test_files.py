"""Files are read as their writers meant them, or refused."""

import datetime
import shutil

import openpyxl
import pandas as pd
import pytest
import xlsxwriter

import ratesfw as rf
from tests.support import edited, npv, read, small_market

pytestmark = pytest.mark.filterwarnings("error::ratesfw.RatesWarning")
HEADER = ["id", "product", "end", "notional", "direction", "strike", "x_level"]
SIX = """ISIN;CH0049613687;;CH0049613901;CH0100517157
SYMBOL;SARON;;SCRON;SAION
NAME;Swiss Average Rate ON;;Swiss Current Rate ON;SARON Index
Date;Close;Fixing 12:00;Close;Close
14.03.2025; 0.210000; 0.220000; 0.230000; 11000.5
13.03.2025; 0.110000; 0.120000; 0.130000; 11000.4
"""


def saved(folder, text):
    (folder / "fixings.csv").write_text(text, encoding="utf-8")
    return folder / "fixings.csv"


def written(folder, write):
    with xlsxwriter.Workbook(folder / "trades.xlsx") as book:
        sheet = book.add_worksheet()
        for line, cells in enumerate([HEADER, *([name, "ois", "5Y", 1e6, "pay", 0.04, 0.03] for name in "ab")]):
            sheet.write_row(line, 0, cells)
        write(sheet)
    return folder / "trades.xlsx"


def test_a_formula_that_xlsxwriter_stores_as_zero_is_refused(usd, tmp_path):
    with pytest.raises(rf.FileError, match="row 2, column strike: the formula '=G2' has no value"):
        rf.read_trades(written(tmp_path, lambda sheet: sheet.write_formula("F2", "=G2")), usd)
    with pytest.raises(rf.FileError, match=r"(?s)row 2, column strike.*row 3, column strike"):
        rf.read_trades(written(tmp_path, lambda sheet: sheet.write_array_formula("F2:F3", "{=G2:G3}")), usd)
    given = rf.read_trades(written(tmp_path, lambda sheet: sheet.write_formula("F2", "=G2", None, 0.03)), usd)
    assert given["a"].fixed_rate == 0.03
    assert (
        len(rf.read_trades(written(tmp_path, lambda sheet: sheet.write_row(3, 2, ["Total", "=SUM(D2:D3)"])), usd)) == 2
    )


def test_a_serial_number_counts_from_the_workbooks_own_epoch(tmp_path):
    book = openpyxl.Workbook()
    book.epoch = datetime.datetime(1904, 1, 1)
    for row in (["date", "rate"], [44453, 0.04], [datetime.date(2025, 9, 16), 0.05]):
        book.active.append(row)
    book.save(tmp_path / "fixings.xlsx")
    assert rf.read_fixings(tmp_path / "fixings.xlsx").index.strftime("%F").tolist() == ["2025-09-15", "2025-09-16"]


@pytest.mark.parametrize(
    ("column", "rate"),
    [(None, 0.0021), ("SARON", 0.0021), ("CH0049613901", 0.0023), ("fixing 12:00", 0.0022), (4, 0.0023), ("3", 0.0022)],
)
def test_a_column_is_named_by_any_header_row_or_by_position(tmp_path, column, rate):
    assert rf.read_fixings(saved(tmp_path, SIX), column=column)["2025-03-14"] == rate


def test_a_column_that_is_no_fixing_or_is_not_one_column_is_refused(tmp_path):
    for column, words in [
        ("SAION", "compounded index"),
        ("Close", "'Swiss Average Rate ON', 'Swiss Current"),
        (9, "none of"),
    ]:
        with pytest.raises(rf.FileError, match=words):
            rf.read_fixings(saved(tmp_path, SIX), column=column)


@pytest.mark.parametrize(
    "header", [",rate", "Jour,rate", "日付,rate", "Dátum,Kamat (decimal)", "Codes,A\nNames,x (decimal)"]
)
def test_a_column_of_dates_is_recognised_by_its_values(tmp_path, header):
    marks = "\n".join(f"2025/03/{10 + at},{mark}" for at, mark in enumerate(["N/E", "ND", "n.a.", "NA", "k.A."]))
    fixings = rf.read_fixings(saved(tmp_path, f"{header}\n2025/03/06,0.041\n{marks}\n2025/03/17,0.042\n"))
    assert fixings.to_dict() == {pd.Timestamp("2025-03-06"): 0.041, pd.Timestamp("2025-03-17"): 0.042}


def test_the_publishers_files(reference_data):
    folder = reference_data / "publishers"
    assert rf.read_fixings(folder / "six_saron.csv")["2026-07-02"] == -0.00037963
    assert rf.read_fixings(folder / "boj_tona.csv")["2026-05-18"] == 0.00728
    with pytest.raises(rf.FileError, match="compounded"):
        rf.read_fixings(folder / "six_saron_3m_compounded.csv")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (SIX, "fixings of SARON, not of SOFR"),
        ("date,ESTR\n2025-09-11,1.92\n2025-09-12,1.93", "fixings of ESTR, not of SOFR"),
        ("Effective Date,Rate Type,Rate (%)\n09/12/2025,EFFR,4.33", "fixings of FedFunds, not of SOFR"),
        ("date,start_date,end_date,value\n2025-09-12,2025-06-12,2025-09-12,4.3%", "periods of 92 days"),
        ("date;symbol;value\n12.09.2025;SAR3MC;-0.04", "compounded"),
    ],
)
def test_the_fixings_of_another_rate_are_refused(tmp_path, text, words):
    saved(tmp_path, text)
    with pytest.raises(rf.FileError, match=words):
        small_market(tmp_path, "SOFR", ["ois,1Y,0.04"], 'fixings = "fixings.csv"')


@pytest.mark.newer_quantlib
def test_the_whole_tona_history_loads_with_a_warning(reference_data, tmp_path):
    shutil.copy(reference_data / "publishers" / "boj_tona.csv", tmp_path)
    with pytest.warns(rf.RatesWarning, match=r"Tonar has fixings on holidays of Japan: 1998"):
        market = small_market(tmp_path, "TONA", ["ois,5Y,0.01"], 'fixings = "boj_tona.csv"', "2026-05-19")
    row = "id=a product=ois start=2025-06-02 end=3Y notional=1e9 direction=pay strike=0.01"
    assert read(tmp_path, market, row).portfolio().NPV()


def test_a_fixing_on_a_holiday_stops_only_the_trades_that_accrue_over_it(folder):
    edited(folder, "sofr_fixings.csv", "2025-06-18,", "2025-06-19,0.05\n2025-06-18,")
    with pytest.warns(rf.RatesWarning, match="2025-06-19"):
        market = rf.Market.from_file(folder / "market.toml")
    trades = rf.read_trades(folder / "trades.csv", market)
    failures = rf.Portfolio(trades, market.engine()).failures()
    assert list(failures) == ["swap-running", "loan-swap"]
    assert "fixing of its own for 2025-06-19" in str(failures["loan-swap"])
    edited(folder, "sofr.csv", "SR3U25", "SR3M25")
    with pytest.warns(rf.RatesWarning), pytest.raises(rf.FileError, match=r"row 2: .* fixing of its own"):
        rf.Market.from_file(folder / "market.toml")


@pytest.mark.parametrize("term", ["SR3 2026-03", "sr3 Mar-26"])
def test_a_future_may_be_quoted_by_its_code_and_month(folder, usd, term):
    edited(folder, "sofr.csv", "SR3H26", term)
    pd.testing.assert_frame_equal(rf.Market.from_file(folder / "market.toml").curves(), usd.curves())


@pytest.mark.parametrize("reorder", [lambda cells: cells[::-1], lambda cells: [cells[0], *cells[:0:-1]]])
def test_a_volatility_grids_columns_may_fall(folder, reorder):
    def fits():
        with rf.Market.from_file(folder / "calibrated.toml") as market:
            return market.calibration.table, market.caplet_volatilities("SOFR").volatilities

    expected = fits()
    for path in folder.glob("*_vols.csv"):
        path.write_text("\n".join(",".join(reorder(line.split(","))) for line in path.read_text().splitlines()))
    for found, wanted in zip(fits(), expected, strict=True):
        pd.testing.assert_frame_equal(found, wanted)


def test_a_setting_that_the_file_has_no_use_for_draws_a_warning(folder, usd):
    for setting in ("sheet", "column"):
        with pytest.warns(rf.RatesWarning, match=f"setting {setting} has no effect"):
            trades = rf.read_trades(folder / "trades.csv", usd, **{setting: "first"})
        assert npv(trades["cap-4y"], usd.engine()) > 0


@pytest.mark.parametrize("header", ["Publication date,Reference date,Rate", "Maturity,Start,Rate"])
def test_fixings_with_two_unknown_columns_of_dates_are_refused(saved, header):
    with pytest.raises(rf.FileError, match="hold dates; head the one on which the rate fixes 'date'"):
        rf.read_fixings(saved(f"{header}\n2025-09-11,2025-09-10,0.04\n2025-09-12,2025-09-11,0.041\n"))


def test_fixings_of_two_symbols_are_not_merged(saved):
    path = saved("date,symbol,rate\n2025-09-10,SOFR,0.04\n2025-09-11,SONIA,0.05\n")
    with pytest.raises(rf.FileError, match="set column to one of SOFR, SONIA"):
        rf.read_fixings(path)
    assert rf.read_fixings(path, column="sonia").tolist() == [0.05]

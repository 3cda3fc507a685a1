import pytest

import ratesfw as rf
from ratesfw.files.market.future_options import read_future_option_volatilities
from ratesfw.files.market.smiles import read_smiles
from ratesfw.files.tables import TableOptions
from tests.support import edited

BY_OFFSET = [(None, -0.005, 0.0098), (None, 0.0, 0.0095), (None, 0.005, 0.0099)]


def levels(table):
    assert {(str(row.expiry), str(row.tenor)) for row in table.quotes} == {("5Y", "10Y")}
    return [(row.strike, row.offset, row.volatility) for row in table.quotes]


@pytest.mark.parametrize(
    "text",
    [
        "expiry,tenor,strike_offset,normal_vol\n5Y,10Y,-0.005,0.0098\n5Y,10Y,0,0.0095\n5Y,10Y,0.005,0.0099",
        "Expiry;Tenor;Offset (bp);Normal vol (bp)\n5Y;10Y;-50;98,0\n5Y;10Y;ATM;95,0\n5Y;10Y;+50;99,0",
        "expiry,tenor,strike,normal_vol\n5Y,10Y,ATM-50bp,98bp\n5Y,10Y,ATM,95bp\n5Y,10Y,ATM + 0.5%,99bp",
        "expiry,tenor,-50bp,ATM,+50bp,+100bp\n5Y,10Y,0.0098,0.0095,0.0099,",
        "Normal volatilities (bp)\nexpiry,tenor,-0.5%,0,0.5%\n5Y,10Y,98,95,99",
        "tenor,expiry,ATM-50bp,ATM,ATM+50bp,comment\n10Y,5Y,98bp,95bp,99bp,fine",
    ],
)
def test_lists_and_grids_by_offset(saved, text):
    assert levels(read_smiles(saved(text))) == BY_OFFSET


def test_a_grid_by_strike_must_say_so(saved):
    path = saved("expiry,tenor,3%,ATM,5%\n5Y,10Y,98,95,99")
    with pytest.raises(rf.FileError, match="may be strikes or offsets"):
        read_smiles(path, TableOptions(units="bp"))
    table = read_smiles(path, TableOptions(units="bp"), by="strike")
    assert levels(table) == [(0.03, 0.0, 0.0098), (None, 0.0, 0.0095), (0.05, 0.0, 0.0099)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("expiry,tenor,strike_offset,normal_vol\n5Y,10Y,-50,0.0098", "row 2, column offset.*no unit"),
        ("expiry,tenor,strike_offset,normal_vol\n5Y,10Y,0.25,0.0098", "an offset of 25%"),
        ("expiry,tenor,strike_offset,normal_vol\n5Y,10Y,,0.0098", "needs a strike or an offset"),
        ("expiry,tenor,strike,offset,normal_vol\n5Y,10Y,0.04,0.01,0.0098", "and not both"),
        ("expiry,tenor,normal_vol\n5Y,10Y,0.0098", "need a column strike or strike_offset"),
        ("expiry,tenor,offset,normal_vol\n5Y,10Y,0,0.0098\n60M,10Y,ATM,0.0098", "also quoted in row 2"),
        ("expiry,tenor,-50bp,+50bp\n5Y,10Y,0.0098,0.0095,0.0099", "column with no heading"),
    ],
)
def test_bad_smiles_are_refused(saved, text, message):
    with pytest.raises(rf.FileError, match=message):
        read_smiles(saved(text))


def test_options_on_futures(saved):
    quotes = read_future_option_volatilities(
        saved("contract,mid_curve,strike,normal_vol (bp)\nsr3m26,,96.5,84\n2026-03,1,,90")
    )
    assert [(row.contract, row.mid_curve, row.strike, row.volatility) for row in quotes] == [
        ("SR3M26", 0, 96.5, 0.0084),
        ("2026-03", 1, None, 0.009),
    ]
    with pytest.raises(rf.FileError, match="must be normal ones"):
        read_future_option_volatilities(saved("contract,vol\nSR3M26,0.2"))


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("marked.toml", '"market"', '"markets"', "engine: 'markets' is not an engine"),
        ("marked.toml", "0.85", "85", "correlation is 85, but must lie between -1 and 1"),
        ("marked.toml", "0.85", '{ "10Y" = 0.8 }', "for two tenors"),
        ("marked.toml", "swap_fixings.2Y", "swap_fixings.2X", "swap_fixings.2X"),
        ("swaption_smiles.csv", "normal_vol (bp)", "lognormal_vol (%)", "smiles are lognormal, but"),
        ("future_option_vols.csv", "SR3H26,96,", "SR3H26,,", "future_option_vols.csv.*with and without a strike"),
    ],
)
def test_a_market_that_cannot_be_priced_at_is_refused_on_loading(folder, file, old, new, message):
    edited(folder, file, old, new)
    with pytest.raises(rf.FileError, match=message):
        rf.Market.from_file(folder / "marked.toml")

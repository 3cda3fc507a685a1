import pytest

from ratesfw.files.market.volatilities import read_cap_volatilities, read_swaption_volatilities
from ratesfw.files.tables import TableOptions
from ratesfw.foundation.errors import FileError


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("expiry,tenor,normal_vol\n6M,1Y,0.0085\n6M,5Y,0.009\n", "normal"),
        ("Option Tenor;Swap Tenor;Normal Vol (bp)\n6m;12m;85\n6m;5 years;90\n", "normal"),
        ("expiry,tenor,bp vol\n6M,1Y,85\n6M,5Y,90\n", "normal"),
        ("expiry,tenor,strike,Black Vol\n6M,1Y,ATM,0.85%\n6M,5Y,,0.9%\n", "lognormal"),
        ("expiry,tenor,vol_bp\n6M,1Y,85\n6M,5Y,90\n", None),
        (",1Y,2Y,5Y\n6M,0.0085,,0.009\n", None),
        ("Swaption vols (bp)\n\n,Expiry,1Y,5Y\n,6M,85,90\n", None),
        ("normal vol (bp),1Y,5Y\n6M,85,90\n", "normal"),
        ("tenor\\expiry,6M,1Y\n1Y,85bp,\n5Y,90bp,-\n", None),
    ],
)
def test_swaption_layouts(saved, text, kind):
    table = read_swaption_volatilities(saved(text))
    quotes = [(str(quote.expiry), str(quote.tenor), quote.strike, quote.volatility) for quote in table.quotes]
    assert (table.kind, quotes) == (kind, [("6M", "1Y", None, 0.0085), ("6M", "5Y", None, 0.009)])


@pytest.mark.parametrize(
    ("text", "units"),
    [
        ("tenor,strike,normal_vol\n2Y,ATM,0.0085\n2Y,0.04,0.009\n", None),
        ("tenor,strike,normal_vol\n2Y,ATM,85\n2Y,0.04,90\n", "bp"),
        ("tenor,strike,normal_vol\n2Y,ATM,0.85\n2Y,4,0.9\n", "percent"),
        ("tenor,ATM,4%\n2Y,85,90\n", "bp"),
        ("tenor/strike (%);atm;4,00\n2Y;0,0085;0,009\n", None),
    ],
)
def test_cap_layouts(saved, text, units):
    table = read_cap_volatilities(saved(text), TableOptions(units=units))
    quotes = [(quote.expiry, str(quote.tenor), quote.strike, quote.volatility) for quote in table.quotes]
    assert quotes == [(None, "2Y", None, 0.0085), (None, "2Y", 0.04, 0.009)]


def test_a_shift(saved):
    table = read_cap_volatilities(saved("tenor,strike,shifted_lognormal_vol,shift\n2Y,-0.005,1.2,3%\n"))
    assert (table.kind, table.quotes[0].volatility, table.quotes[0].shift) == ("lognormal", 1.2, 0.03)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("expiry,tenor,normal_vol\n1Y,1Y,85\n", "set units"),
        ("expiry,tenor,normal_vol\n1Y,1Y,0.85\n", "set units"),
        ("expiry,tenor,lognormal_vol\n1Y,1Y,25.0\n", "set units"),
        ("expiry,1Y,2Y\n1Y,0.008,85\n", "row 2, column 2Y.*set units"),
        ("expiry,1Y,2Y,3Q\n1Y,0.008,0.008,0.008\n", "row 1, column 3Q"),
        ("expiry,tenor,normal_vol\n1Y,1Y,-0.01\n", "not positive"),
        ("expiry,tenor,normal_vol\n1Y,1Y,0.01\n12M,1Y,0.01\n", "also quoted in row 2"),
        ("expiry,tenor,normal_vol,black_vol\n1Y,1Y,0.01,0.2\n", "repeats"),
    ],
)
def test_refusals(saved, text, message):
    with pytest.raises(FileError, match=message):
        read_swaption_volatilities(saved(text))

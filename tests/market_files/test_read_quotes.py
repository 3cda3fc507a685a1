from datetime import date

import pytest

from ratesfw.files.market.curve_quotes import read_curve_quotes
from ratesfw.files.tables import TableOptions
from ratesfw.foundation.errors import FileError
from ratesfw.market.quote_rows import CurveQuote


def test_terms_and_values_are_normalised(saved):
    text = "Type;Tenor;Rate\nDepo;O/N;3,125\nFRA;1M X 7M;3,250\nFutures;sr3h25;95,675\nOIS;1y6m;0,05\nIRS;24 months;4\n"
    assert read_curve_quotes(saved(text), TableOptions(units="percent")) == [
        CurveQuote("deposit", "1D", 0.03125, 2),
        CurveQuote("fra", "1x7", 0.0325, 3),
        CurveQuote("future", "SR3H25", 95.675, 4),
        CurveQuote("ois", "18M", 0.0005, 5),
        CurveQuote("swap", "2Y", 0.04, 6),
    ]


@pytest.mark.parametrize("term", ["2025-06", "Jun-25", "JUN25", "June 2025", "6/2025", date(2025, 6, 1), "18/06/2025"])
def test_a_futures_month(workbook, term):
    path = workbook(Quotes=[["instrument", "term", "quote"], ["future", term, 96.305]])
    assert read_curve_quotes(path) == [CurveQuote("future", "2025-06", 96.305, 2)]


def test_bad_rows_come_together(saved):
    good = ["ois,1Y,0.04", "ois,4Y,0.04"]
    bad = [
        "ois,12M,0.04",
        "swp,2Y,0.04",
        "fra,7x1,0.04",
        "future,2026-03-25,95",
        "future,H25,0.04",
        "ois,3Y,4",
        "ois,5Y",
    ]
    with pytest.raises(FileError) as error:
        read_curve_quotes(saved("\n".join(["instrument,term,quote", *good, *bad])))
    columns = ["term", "instrument", "term", "term", "quote", "quote", "quote"]
    assert [(problem.row, problem.column) for problem in error.value.problems] == list(enumerate(columns, 4))

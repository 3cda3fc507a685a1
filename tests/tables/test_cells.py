"""How single values are read."""

from datetime import date

import pytest

from ratesfw.files.tables import TableOptions, Tenor, parse_tenor, read_table
from ratesfw.foundation.errors import FileError, InputError


@pytest.fixture
def read(saved):
    """Reads a column of cells with one getter."""

    def values(getter, *cells, heading="x", separator=";", **options):
        text = f"id{separator}{heading}\n" + "".join(f'a{separator}"{cell}"\n' for cell in cells)
        table = read_table(saved(text), {"id": [], "x": []}, ["id"], TableOptions(**options))
        return [getattr(row, getter)("x") for row in table.rows]

    return values


@pytest.mark.parametrize(
    "text",
    ["1234567.5", "1,234,567.5", "1.234.567,5", "1 234 567,5", "1\u202f234\u202f567.5", "1’234’567.5", "12,34,567.5",
     "1.2345675E+06", "$1,234,567.50", "1.234.567,50 €", "１２３４５６７．５", "+1234567,5"],
)  # fmt: skip
def test_spellings_of_a_number(read, text):
    assert read("number", text, f"-{text.lstrip('+')}") == [1234567.5, -1234567.5]


def test_minus_signs(read):
    assert read("number", "(1.5)", "−1.5", "1.5-") == [-1.5] * 3


@pytest.mark.parametrize("text", ["nan", "inf", "1e999", "1,2,3", "12 34", "1.2.3", "5m", "#N/A", "-", "5%", "(-1)"])
def test_what_is_no_number(read, text):
    with pytest.raises(FileError, match="row 2, column x") as error:
        read("number", text)
    assert text in str(error.value)


def test_a_lone_mark_is_settled_by_the_file_or_a_setting(read):
    assert read("number", "1.250", "0,5") == [1250, 0.5]
    assert read("number", "1.250", "0.5") == [1.25, 0.5]
    assert read("number", "1.250", decimal=",") == [1250]
    assert read("number", "1,250", "1.250", separator=",") == [1250, 1.25]
    with pytest.raises(FileError, match="set decimal"):
        read("number", "1.250")
    with pytest.raises(FileError, match="another decimal mark"):
        read("number", "1,00", "0.5", "2.5")
    with pytest.raises(FileError, match="when decimal is"):
        read("number", "0.5", decimal=",")


def test_the_unit_in_a_header_is_never_dropped(read):
    assert read("number", "2.5", heading="x (mm)") == [2.5e6]
    assert read("number", "2.5", heading="x (USD)") == [2.5]
    assert read("tenor", "5", heading="x (years)") == [Tenor(5, "Y")]
    for getter in ("number", "rate"):
        with pytest.raises(FileError, match="lakh"):
            read(getter, "0.01", heading="x (lakh)")


def test_rates(read):
    assert read("rate", "0.04058", "4.058%", "4,058 %", "405.8bp", "405.8 bps") == [0.04058] * 5
    for heading in ("x (%)", "X %", "x_pct", "x in percent", "x [% p.a.]"):
        assert read("rate", "0.05", "45bp", heading=heading, units="bp") == [0.0005, 0.0045]
    assert read("rate", "45", units="bp") == [0.0045]
    assert read("rate", "0.45", units="decimal") == [0.45]


@pytest.mark.parametrize("cells", [["5.31"], ["0.5"], ["-0.549"], ["0.05", "4.5", "5.31"]])
def test_a_bare_percentage_is_refused(read, cells):
    with pytest.raises(FileError, match=r"row 2.*set units"):
        read("rate", *cells)


def test_integers_flags_and_blanks(read):
    assert read("integer", "2", "2.0", "-3", " ") == [2, 2, -3, None]
    assert read("flag", "Yes", "n", "TRUE", "0", "1.0", "") == [True, False, True, False, True, None]
    for getter, text in [("integer", "2.5"), ("flag", "-1"), ("flag", "maybe"), ("text", "#REF!")]:
        with pytest.raises(FileError):
            read(getter, text)


@pytest.mark.parametrize(
    "text",
    ["2024-03-19", "2024/3/19", "20240319", "19/03/2024", "3/19/24", "19.03.2024", "19-Mar-24", "19MAR2024", "45370",
     "March 19th, 2024", "Tue, 19 Mar 2024", "19. März 2024", "2024-03-19T00:00:00Z", "3/19/2024 12:00 AM"],
)  # fmt: skip
def test_spellings_of_a_date(read, text):
    assert read("date", text) == read("date_or_tenor", text) == [date(2024, 3, 19)]


def test_the_order_of_day_and_month(read):
    assert read("date", "01/02/2024", "13/02/2024")[0] == date(2024, 2, 1)
    assert read("date", "01/02/2024", "02/13/2024")[0] == date(2024, 1, 2)
    assert read("date", "01/02/2024", date_order="month-first") == [date(2024, 1, 2)]
    assert read("date", "01/02/2024", heading="x (dd/mm/yyyy)") == [date(2024, 2, 1)]
    for cells in (["01/02/2024"], ["01/02/2024", "13/02/2024", "02/13/2024"]):
        with pytest.raises(FileError, match="set date_order"):
            read("date", *cells)
    with pytest.raises(FileError, match="date_order is month-first"):
        read("date", "13/02/2024", date_order="month-first")


@pytest.mark.parametrize("text", ["2023-02-29", "5", "2024", "0001-01-01", "13/13/2024", "soon"])
def test_what_is_no_date(read, text):
    with pytest.raises(FileError, match=text):
        read("date_or_tenor", text)


def test_tenors():
    spellings = {"5 years": "5Y", "1Y6M": "18M", "1.5y": "18M", "24m": "2Y", "2W": "2W", "3 mo": "3M", "10-Year": "10Y"}
    assert {text: str(parse_tenor(text)) for text in spellings} == spellings
    for text in ("5", "", "0Y", "-1Y", "1.3Y", "1Y2D", "1Y1Y", "5 parsecs", None):
        with pytest.raises(InputError):
            parse_tenor(text)


@pytest.mark.parametrize("name", ["encoding", "separator", "decimal", "date_order", "units"])
@pytest.mark.parametrize("value", ["hex", 3, ""])
def test_bad_settings(name, value):
    with pytest.raises(InputError, match=name):
        TableOptions(**{name: value})

import re
import shutil
from html.parser import HTMLParser

import openpyxl
import pandas as pd
import pytest

import ratesfw as rf
from ratesfw.desk.ladders import vega_maps
from ratesfw.files.reports import plots
from tests.desk.support import DESK, HOSTILE, IN_DOLLARS, MONDAY, TO, run, table, with_hostile_names


class Page(HTMLParser):
    """A page's tags, and the rows of its tables by their section and caption."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.tables, self.text, self._cell = set(), {}, "", None
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        assert {name for name, _ in attributes} <= {
            "lang",
            "charset",
            "http-equiv",
            "content",
            "name",
            "id",
            "href",
            "class",
            "style",
            "scope",
        }
        assert dict(attributes).get("href", "#").startswith("#")
        if tag == "section":
            self._section = dict(attributes)["id"]
        elif tag == "table":
            self._rows, self._name = [], self._section
        elif tag == "tr":
            self._rows.append([])
        self._cell = "" if tag in ("td", "th", "caption") else self._cell

    def handle_data(self, data):
        self.text += data
        self._cell = None if self._cell is None else self._cell + data

    def handle_endtag(self, tag):
        if tag in ("td", "th"):
            self._rows[-1].append(self._cell)
        elif tag == "caption":
            self._name = self._cell
        elif tag == "table":
            self.tables[self._name] = self._rows


def test_the_page_has_the_commands_numbers(folder):
    assert run(f"report {DESK} {TO} {IN_DOLLARS} --scenarios desk_scenarios.csv -o day.html").exit_code == 0
    page, risk = Page(folder / "day.html"), table(f"risk {DESK} {IN_DOLLARS}").set_index(["measure", "to"])["value"]
    for words in ("2025-09-15", "1 EUR = 1.17 USD", "monday/eur.toml", "own calibration (1)", "'eur-expiring' expired"):
        assert words in page.text
    total = dict(zip(page.tables["totals"][0], page.tables["totals"][-1], strict=True))
    assert total["value"] == f"{table(f'price {DESK} {IN_DOLLARS}')['npv'].sum():,.0f}"
    assert total["vega"] == f"{risk['quote vega'].sum():,.0f}"
    with rf.Desk("desk.csv", MONDAY, currency="USD", fx={"EURUSD": 1.17}) as desk:
        up, down = desk.scenarios({"up": {"parallel": 0.1}, "down": {"parallel": -0.1}}, []).iloc[0]
    assert float(total["delta"].replace(",", "")) == pytest.approx(5 * (up - down), abs=2)

    ladder = {row[0]: row[1] for row in page.tables["SOFR, in USD"]}
    assert ladder["ois 10Y"] == f"{risk['delta', 'SOFR ois 10Y']:,.0f}"
    assert ladder["future SR3M26"] == f"{-risk['delta', 'SOFR future SR3M26']:,.0f}"
    head, *rows = page.tables["SOFR swaptions, in USD"]
    assert head[:3] == ["expiry", "1Y", "2Y"] and head[-1] == "10Y"
    assert {row[0]: row for row in rows}["2Y"][
        head.index("5Y")
    ] == f"{risk['quote vega'].filter(like=' 2Yx5Y').sum():,.0f}"
    assert page.tables["profit"][-1][2] == f"{table(f'explain {DESK} {TO} {IN_DOLLARS}')['profit'].sum():,.0f}"
    assert page.tables["scenarios"][0][2:] == ["rates up 50", "dollar rally", "a quiet week"]


def test_the_workbook_keeps_full_numbers_and_each_currency_apart(folder):
    assert run(f"report {DESK} --by counterparty --history history.csv --confidence 0.9 -o day.xlsx").exit_code == 0
    book = openpyxl.load_workbook("day.xlsx")
    assert book.sheetnames == ["Summary", "Totals", "Value at risk", "Risk ladder", "Vega", "Trades"]
    assert dict(book["Summary"].values)["Currency"] == "USD and EUR, each on its own"
    totals = {row[1].value: row[2] for row in book["Totals"] if row[0].value == "total"}
    expected = table(f"price {DESK} --total").set_index("currency")["npv"].to_dict()
    assert {currency: cell.value for currency, cell in totals.items()} == pytest.approx(expected, abs=1e-6)
    assert totals["USD"].number_format == "#,##0" and totals["USD"].font.bold
    assert "90% confidence" in book["Value at risk"]["A1"].value


def test_users_text_stays_text(folder):
    for name in ("day.html", "day.xlsx"):
        assert run(f"report {with_hostile_names(folder)} -o {name}").exit_code == 0
    page = Page(folder / "day.html")
    assert not page.tags & {"script", "img", "b", "link"} and not re.search(r"url\(|@import", page.text)
    cells = [cell for sheet in openpyxl.load_workbook("day.xlsx") for row in sheet for cell in row]
    assert not any(cell.data_type == "f" for cell in cells)
    for text in HOSTILE:
        assert any(text in row for rows in page.tables.values() for row in rows)
        assert any(cell.value == text for cell in cells)


@pytest.mark.parametrize(
    ("book", "words"),
    [
        ("trades.csv --market calibrated.toml", "Fitted swaptions, in USD"),
        ("trades.csv --market marked.toml", "SOFR futures options, in USD"),
        ("eur_trades.csv --market eur_market.toml", "The EUR model, in EUR"),
        ("eur_confirmed.csv --market eur_market.toml --engine discounting --skip-bad", "DiscountingEngine"),
        ("desk.csv --market monday/usd.toml --skip-bad", "left out: desk.csv, row 5"),
    ],
)
@pytest.mark.slow
def test_any_book_and_engine_has_a_report(folder, book, words):
    run(f"report {book} -o day.html")
    page = Page(folder / "day.html")
    assert words in page.text and "nan" not in page.text.split()


def test_a_report_is_refused_before_it_overwrites_an_input(folder):
    assert "written as .html or .xlsx" in run(f"report {DESK} -o day.pdf").stderr
    shutil.copy("desk.csv", "desk.html")
    assert "would be overwritten" in run(f"report {DESK.replace('desk.csv', 'desk.html')} -o desk.html").stderr


def test_every_vega_has_a_place_on_a_map():
    names = [
        "A B swaption 10Yx2Y",
        "A B swaption 6Mx2Y +25bp",
        "A B swaption 6Mx2Y -0.5%",
        "A cap 10Y -0.25%",
        "A cap 2Y 4%",
    ]
    names += ["A option SR3H26 2Y mid-curve 96.5", "A option SR3M26", "1Yx9Y 0.04", "5Y cap ATM", "mine"]
    maps = vega_maps(pd.Series(range(1, 11), index=names, dtype=float))
    assert {name: grid.stack().loc[lambda cells: cells != 0].to_dict() for name, grid in maps.items()} == {
        "A B swaptions": {("6M", "2Y"): 5, ("10Y", "2Y"): 1},
        "A caps": {("2Y", "4%"): 5, ("10Y", "-0.25%"): 4},
        "A futures options": {("SR3H26 2Y mid-curve", "96.5"): 6, ("SR3M26", "any strike"): 7},
        "Fitted swaptions": {("1Y", "9Y"): 8},
        "Fitted caps": {("5Y", "ATM"): 9},
        "Other quotes": {("mine", "vega"): 10},
    }
    assert maps["A B swaptions"].index.tolist() == ["6M", "10Y"]


@pytest.fixture
def figures(monkeypatch):
    drawn = []
    monkeypatch.setattr(plots, "_save", lambda figure, path: drawn.append(figure))
    return drawn


def test_plots_name_their_date_and_currency(figures):
    for command in ("curves", "volatilities", "calibrate"):
        assert run(f"{command} --market calibrated.toml --plot a.png").exit_code == 0
        assert "USD on 2025-09-15" in figures[-1].get_suptitle() + figures[-1].axes[0].get_title()
    with rf.Market.from_file("calibrated.toml") as market:
        fitted = [1e4 * value for name, value in market.model.parameters().items() if name.startswith("volatility")]
    assert figures[-1].axes[2].patches[0].get_data().values == pytest.approx(fitted)


def test_the_ladder_shows_a_future_in_the_sign_of_a_swap(figures):
    risk = table(f"risk {DESK} --by book --plot a.png").groupby("to")["value"].sum()
    dollars, _, euros = figures[0].axes
    bars = {
        label.get_text(): bar.get_height()
        for label, bar in zip(dollars.get_xticklabels(), dollars.patches, strict=True)
    }
    assert bars["future SR3M26"] == pytest.approx(-risk["SOFR future SR3M26"]) and bars["future SR3M26"] > 4000
    assert bars["ois 4Y"] == pytest.approx(risk["SOFR ois 4Y"])
    assert "2025-09-15" in figures[0].get_suptitle() and "USD" in dollars.get_ylabel() and "EUR" in euros.get_ylabel()


def test_ninety_labels_stay_apart(figures):
    plots.plot_ladders({("SOFR", "USD"): pd.Series(1e6, [f"ois {n}M" for n in range(90)])}, "2025-09-15", "a.png")
    figures[0].draw_without_rendering()
    boxes = [label.get_window_extent() for label in figures[0].axes[0].get_xticklabels()]
    assert len(boxes) == 90 and all(boxes[at].x1 < boxes[at + 1].x0 for at in range(89))

import json
import os
import re
import shutil
from pathlib import Path

import openpyxl
import pytest
import QuantLib as ql

import ratesfw as rf
from ratesfw.foundation import older_quantlib
from ratesfw.foundation.curves import session
from tests.support import EXAMPLE, TODAY


@pytest.fixture(autouse=True)
def clean_quantlib():
    settings = ql.Settings.instance()
    settings.evaluationDate = TODAY
    yield
    for left_open in list(session._open):
        left_open.close()
    ql.IndexManager.instance().clearHistories()
    ql.IborCoupon.createAtParCoupons()
    settings.includeReferenceDateEvents = settings.enforcesTodaysHistoricFixings = False
    settings.includeTodaysCashFlows = None
    for calendar in (ql.TARGET(), ql.Sofr().fixingCalendar()):
        calendar.resetAddedAndRemovedHolidays()


def pytest_runtest_setup(item):
    if item.get_closest_marker("newer_quantlib") and not older_quantlib.has("1.44"):
        pytest.skip("needs QuantLib 1.44")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """On an older QuantLib, a test is skipped if what it tries is refused for that reason."""
    report = yield
    if (
        report.failed
        and call.excinfo
        and (refusal := re.search(r"needs QuantLib \S+ or later", str(call.excinfo.value)))
    ):
        report.outcome, report.longrepr = "skipped", (str(item.path), item.location[1], refusal[0])
    return report


@pytest.fixture
def reference_data():
    folder = os.environ.get("RATESFW_REFERENCE_DATA")
    if not folder:
        pytest.skip("set RATESFW_REFERENCE_DATA to the folder of outside data")
    return Path(folder)


@pytest.fixture
def published(reference_data):
    """A published case's inputs, expected values and tolerance, by its id."""
    cases = json.loads((reference_data / "published.json").read_text())["cases"]
    return {case["id"]: (case["inputs"], case["expected"], case["tolerance"]) for case in cases}


@pytest.fixture
def folder(tmp_path):
    """A copy of the example files."""
    return shutil.copytree(EXAMPLE, tmp_path / "example")


@pytest.fixture
def publishers(reference_data):
    return reference_data / "publishers"


@pytest.fixture
def saved(tmp_path):
    """Saves text or bytes, and gives the path."""

    def save(content, encoding="utf-8"):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save


@pytest.fixture
def workbook(tmp_path):
    """Saves sheets of rows, in which a pair is a value and its number format, and gives the path."""

    def save(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for line, row in enumerate(rows, 1):
                for column, value in enumerate(row, 1):
                    value, shown = value if isinstance(value, tuple) else (value, None)
                    cell = sheet.cell(line, column, value)
                    cell.number_format = shown or cell.number_format
        book.save(tmp_path / "table.xlsx")
        return tmp_path / "table.xlsx"

    return save


@pytest.fixture
def cases(reference_data):
    """A published or computed case's inputs, expected values and tolerance, by its id."""
    published = json.loads((reference_data / "published-2.json").read_text())
    return {case["id"]: case for case in published["cases"] + published["computed_cases"]}


@pytest.fixture
def marked():
    with rf.Market.from_file(EXAMPLE / "marked.toml") as market:
        yield market

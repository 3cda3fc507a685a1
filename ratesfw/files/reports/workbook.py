"""A table or a whole report as a workbook. Numbers keep their full precision, and text is never a formula."""

import datetime
import io
import math
import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from ratesfw.files.reports.document import Document, Panel, Section
from ratesfw.files.reports.rendering import Value, decimal_places, plain_columns

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_GAIN, _LOSS = "87AFD6", "E4A489"


def table_workbook(frame: pd.DataFrame) -> bytes:
    names, columns = plain_columns(frame)
    book = _new_workbook()
    sheet = _Sheet(book, "results", _widths(frame), frozen_rows=1)
    sheet.add(names, is_bold=True)
    places = [decimal_places(name, values) for name, values in zip(names, columns, strict=True)]
    for row in zip(*columns, strict=True):
        sheet.add(row, places)
    return _saved(book)


def report_workbook(document: Document) -> bytes:
    """A sheet with the facts and the warnings, and one for each section."""
    book = _new_workbook()
    summary = _Sheet(book, "Summary", [16, 110])
    summary.add([document.title], is_bold=True)
    summary.add([])
    for fact in document.facts:
        summary.add(fact)
    summary.add([])
    summary.add(["Warnings", None if document.warnings else "None"], is_bold=bool(document.warnings))
    for warning in document.warnings:
        summary.add([None, warning])
    for section in document.sections:
        _add_section(book, section)
    return _saved(book)


def _add_section(book: Any, section: Section) -> None:
    each = [_widths(panel.table) for panel in section.panels]
    widths = [max(own[at] for own in each if at < len(own)) for at in range(max(map(len, each)))]
    sheet = _Sheet(book, section.title, widths, frozen_rows=3 if section.panels[0].kind == "list" else 0)
    sheet.add([section.note])
    for panel in section.panels:
        sheet.add([])
        if panel.title:
            sheet.add([panel.title], is_bold=True)
        names, columns = plain_columns(panel.table)
        sheet.add(names, is_bold=True, to_right=[dtype.kind == "f" for dtype in panel.table.dtypes])
        first, places = sheet.rows + 1, [panel.places()] * len(names)
        for number, row in enumerate(zip(*columns, strict=True)):
            sheet.add(row, places, is_bold=number >= len(panel.table) - panel.totals)
        if panel.kind in ("ladder", "map") and panel.largest():
            sheet.shade(panel, first)


class _Sheet:
    """Rows are written as they come, so that a large book needs little memory."""

    def __init__(self, book: Any, title: str, widths: Sequence[int], frozen_rows: int = 0) -> None:
        from openpyxl.cell import WriteOnlyCell
        from openpyxl.styles import Alignment, Font
        from openpyxl.utils import get_column_letter

        self._sheet, self.rows, self._new_cell = book.create_sheet(title), 0, WriteOnlyCell
        self._bold, self._right = Font(name="Calibri", size=11, bold=True), Alignment(horizontal="right")
        if frozen_rows:
            self._sheet.freeze_panes = f"A{frozen_rows + 1}"
        for number, width in enumerate(widths, 1):
            self._sheet.column_dimensions[get_column_letter(number)].width = width

    def add(
        self, row: Sequence[Value], places: Sequence[int] = (), *, is_bold: bool = False, to_right: Sequence[bool] = ()
    ) -> None:
        cells = [self._new_cell(self._sheet) for _ in row]
        for at, (cell, value) in enumerate(zip(cells, row, strict=True)):
            _fill(cell, value, places[at] if places else 0)
            if is_bold:
                cell.font = self._bold
            if to_right and to_right[at]:
                cell.alignment = self._right
        self._sheet.append(cells)
        self.rows += 1

    def shade(self, panel: Panel, first_row: int) -> None:
        """Colour the amounts of the panel that has just been added, by their sign and size."""
        from openpyxl.formatting.rule import ColorScaleRule
        from openpyxl.utils import get_column_letter

        cells = f"B{first_row}:{get_column_letter(panel.table.shape[1])}{self.rows - panel.totals}"
        scale = ("num", -panel.largest(), _LOSS), ("num", 0, "FFFFFF"), ("num", panel.largest(), _GAIN)
        self._sheet.conditional_formatting.add(cells, ColorScaleRule(*(part for stop in scale for part in stop)))


def _widths(frame: pd.DataFrame) -> list[int]:
    """A number in too narrow a column shows as ####."""
    widths = []
    for name, values in zip(*plain_columns(frame), strict=True):
        longest = max([len(name), 16, *(len(value) for value in values if isinstance(value, str))])
        widths.append(min(longest + 4, 60))
    return widths


def _fill(cell: Any, value: Value, places: int) -> None:
    if isinstance(value, datetime.datetime) and value.tzinfo:  # a workbook has no time zones
        value = value.isoformat()
    if isinstance(value, str):
        cell.value = _NOT_XML.sub(lambda found: ascii(found[0])[1:-1], value)
        cell.data_type = "s"  # openpyxl would make a formula of =1+1
        cell.quotePrefix = value.startswith(("=", "+", "-", "@"))  # and so would Excel, once the cell is edited
    elif isinstance(value, float):
        cell.value = value if math.isfinite(value) else None
        cell.number_format = "#,##0." + "0" * places if places else "#,##0"
    else:
        cell.value = value


def _new_workbook() -> Any:
    import openpyxl  # slow to import, and most runs write no workbook

    return openpyxl.Workbook(write_only=True)


def _saved(book: Any) -> bytes:
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()

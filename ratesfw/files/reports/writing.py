"""Writing reports to files, each either whole or not at all."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path

import pandas as pd

from ratesfw.files.reports.document import Document
from ratesfw.files.reports.rendering import RENDERERS, render
from ratesfw.files.reports.web_page import web_page
from ratesfw.files.reports.workbook import report_workbook, table_workbook
from ratesfw.files.tables import limits
from ratesfw.files.tables.cells import FilePath, refusal
from ratesfw.foundation.errors import InputError, suggestion

_SUFFIXES = {".csv": "csv", ".json": "json", ".xlsx": "xlsx", ".txt": "table"}
_MOST_COLUMNS = 16_384  # of a workbook


def write(frame: pd.DataFrame, path: FilePath, format: str | None = None) -> None:
    """Write a frame as "table", "csv", "json" or "xlsx". By default the suffix decides; an unknown one means CSV."""
    format = format or _SUFFIXES.get(Path(path).suffix.lower(), "csv")
    if format in RENDERERS:
        write_bytes(path, render(frame, format).encode("utf-8", "backslashreplace"))
    elif format != "xlsx":
        raise InputError(f"the format {format!r} is unknown; {suggestion(format, [*RENDERERS, 'xlsx'])}")
    else:
        _require_room(frame, path)
        with _writing(path):  # openpyxl keeps a sheet in a temporary file
            write_bytes(path, table_workbook(frame))


def document_writer(path: FilePath) -> Callable[[Document], None]:
    """What writes a report to this path. A path that will not do is refused now, before the report is worked out."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".html", ".htm", ".xlsx"):
        raise InputError(f"a report is written as .html or .xlsx, not as {os.fspath(path)!r}")

    def write_document(document: Document) -> None:
        if suffix != ".xlsx":
            write_bytes(path, web_page(document).encode("utf-8"))
            return
        for panel in (panel for section in document.sections for panel in section.panels):
            _require_room(panel.table, path)
        with _writing(path):
            write_bytes(path, report_workbook(document))

    return write_document


def _require_room(frame: pd.DataFrame, path: FilePath) -> None:
    if len(frame) > limits.ROWS:
        raise refusal(os.fspath(path), f"a workbook takes at most {limits.ROWS:,} rows; write CSV instead")
    if frame.shape[1] > _MOST_COLUMNS:
        raise refusal(os.fspath(path), f"a workbook takes at most {_MOST_COLUMNS:,} columns; write CSV instead")


def write_bytes(path: FilePath, content: bytes) -> None:
    """Replace a file in one step, so that a failure leaves the old one as it was. Raises FileError."""
    with _writing(path):
        if os.path.exists(path) and not os.path.isfile(path):  # a pipe or a device must not be replaced
            Path(path).write_bytes(content)
        else:
            _replace(Path(os.path.realpath(path)), content)


@contextlib.contextmanager
def _writing(path: FilePath) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise refusal(os.fspath(path), "the file cannot be written: its folder does not exist") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise refusal(os.fspath(path), f"the file cannot be written: {reason}") from error


def _replace(target: Path, content: bytes) -> None:
    if target.exists() and not os.access(target, os.W_OK):  # renaming would get past a read-only file
        raise PermissionError("it is read-only")
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()

"""Results on their way out: tables as text, web pages and spreadsheets, and plots."""

from ratesfw.files.reports.rendering import render
from ratesfw.files.reports.writing import write, write_bytes

__all__ = ["render", "write", "write_bytes"]

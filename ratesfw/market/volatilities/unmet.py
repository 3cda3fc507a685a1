"""Naming the quotes that a fit does not meet."""

import warnings

import pandas as pd

from ratesfw.foundation.errors import CalibrationError, CalibrationWarning

EXACT = 1e-6  # 0.01 bp of normal volatility: a bootstrapped quote further off than this is not met


def unmet_message(table: pd.DataFrame) -> str:
    """The quotes of a fit's table that are not met, worst first, or nothing if all are."""
    if table["met"].to_numpy().all():
        return ""
    missed = table.loc[~table["met"], "error_bp"].sort_values(key=abs, ascending=False)
    listed = ", ".join(f"{name} by {error:+.3g} bp" for name, error in missed.head(12).items())
    more = f", and {len(missed) - 12} more" if len(missed) > 12 else ""
    return f"{len(missed)} of {len(table)} quotes are not met, in normal volatility: {listed}{more}"


def report_unmet(table: pd.DataFrame, strict: bool) -> None:
    message = unmet_message(table)
    if message and strict:
        raise CalibrationError(message)
    if message:
        warnings.warn(message, CalibrationWarning, stacklevel=3)

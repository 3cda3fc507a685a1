"""QuantLib's dates, calendars and day counts, as arrays of serial numbers."""

from ratesfw.foundation.dates.business_days import BusinessDays
from ratesfw.foundation.dates.serials import (
    DateLike,
    Dates,
    DatesLike,
    increasing,
    iso,
    serial,
    serials,
    to_datetimes,
    to_quantlib,
    year_fractions,
)

__all__ = [
    "BusinessDays",
    "DateLike",
    "Dates",
    "DatesLike",
    "increasing",
    "iso",
    "serial",
    "serials",
    "to_datetimes",
    "to_quantlib",
    "year_fractions",
]

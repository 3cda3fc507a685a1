"""Pickled claims name the modules of their classes. Those that have moved since a release are still found."""

import sys

from ratesfw.claims import claims, exercise
from ratesfw.foundation import curves, dates, errors


def keep_importable() -> None:
    vars(claims)["Exercise"] = exercise.Exercise
    for module in (curves, curves.index_link, dates, dates.business_days, errors):
        sys.modules[module.__name__.replace(".foundation", "")] = module

"""Reading a market file, and the tables that it names."""

import datetime
import os
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

from ratesfw.engines.at_market.inputs import CorrelationsByTenors, MeanReversion, Simulated, checked_simulation
from ratesfw.files.market.curve_sections import curve_name, read_curves, read_indexes
from ratesfw.files.market.entries import date_entry
from ratesfw.files.market.model_section import read_model
from ratesfw.files.market.own_objects import own_indexes
from ratesfw.files.market.volatility_section import read_volatility_sections
from ratesfw.files.tables.cells import FilePath
from ratesfw.files.tables.python_data import is_open_file
from ratesfw.files.tables.toml_section import REQUIRED, Section
from ratesfw.foundation.errors import FileError, InputError, Problem
from ratesfw.foundation.text import look_up
from ratesfw.market.description import (
    ENGINES,
    MarketDescription,
    in_order_of_need,
    index_name,
)

FORMAT = 1
_AT_MARKET = ["engine", "mean_reversion", "correlation", "simulation"]


def read_market(source: FilePath | IO[Any] | Mapping[str, Any]) -> MarketDescription:
    """A TOML file, or a mapping with its keys. Every fault of that and of its tables is reported in one `FileError`."""
    if isinstance(source, Mapping):
        top = Section.of_data(source, "<market data>")
    elif isinstance(source, str | os.PathLike) or is_open_file(source):
        top = Section.read(Path(source) if isinstance(source, str) else source, [])
    else:
        raise InputError(f"a market is given by a TOML file, or by a mapping with its keys, not by {source!r:.60}")
    if top.get("format", int, default=FORMAT) != FORMAT:
        raise FileError([Problem(top.path, f"format {top.values['format']} is not {FORMAT}; upgrade ratesfw")])
    top.allow(
        "format", "date", "discount", "forecast_unpublished", "indexes", "curves", "volatilities", "model", *_AT_MARKET
    )
    date, discount = date_entry(top, "date", top.get("date", datetime.date, str, default=REQUIRED)), ""
    indexes = read_indexes(top.section("indexes"), own_indexes(top.section("curves")))
    curves = read_curves(top.section("curves"), indexes, date)
    names = [curve_name(name, indexes) for name in top.section("curves").values]
    with top.checking("discount"):
        discount = index_name(top.get("discount", str, default=REQUIRED) or next(iter(names), ""), names)
    with top.checking("curves"):
        if not top.problems:
            in_order_of_need(curves, discount)
    volatilities, future_options, settings, structures = read_volatility_sections(top.section("volatilities"), names)
    model = read_model(top.section("model"), names) if "model" in top.values else None
    if model and model.target and not top.problems:
        wanted = model.target.index, model.target.product
        if model.target.width is not None and wanted[1] == "swaptions":
            wanted = model.target.index, "smiles"
        if wanted not in volatilities:
            top.fault(
                f"needs a {'table' if top.is_data else 'file'} of {wanted[1]} under [volatilities.{wanted[0]}]",
                "model.calibrate",
            )
    unpublished = top.get("forecast_unpublished", bool, default=False)
    engine, reversion, correlation = "model", top.get("mean_reversion", float), top.get("correlation", float, dict)
    with top.checking("engine"):
        engine = look_up(top.get("engine", str, default=engine), {name: name for name in ENGINES}, "an engine")
    with top.checking():
        CorrelationsByTenors(correlation)
    with top.checking():
        MeanReversion(reversion or 0.0)
    simulation: Simulated = "quotes"
    with top.checking("simulation"):
        simulation = checked_simulation(top.get("simulation", str, default=simulation))
        if simulation == "model" and "model" not in top.values:
            raise InputError('is "model", but there is no [model]')
    if top.problems or date is None:
        raise FileError(dict.fromkeys(top.problems))
    return MarketDescription(
        f"<data of {date}>" if top.is_data else top.path,
        date,
        discount,
        curves,
        volatilities,
        model,
        unpublished,
        engine,
        future_options,
        settings,
        reversion,
        correlation,
        simulation,
        structures,
    )

"""Reading a market file, and the tables that it names."""

import datetime
import os
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

from ratesfw.engines.at_market.inputs import CorrelationsByTenors, MeanReversion
from ratesfw.files.market.curve_sections import curve_name, read_curves, read_indexes
from ratesfw.files.market.entries import date_entry
from ratesfw.files.market.own_objects import own_indexes
from ratesfw.files.market.volatility_section import read_volatility_sections
from ratesfw.files.tables.cells import FilePath
from ratesfw.files.tables.python_data import is_open_file
from ratesfw.files.tables.toml_section import REQUIRED, Section
from ratesfw.foundation.arrays import number
from ratesfw.foundation.dates.schedules import period
from ratesfw.foundation.errors import FileError, InputError, Problem
from ratesfw.foundation.text import fold_name, look_up
from ratesfw.market.description import (
    ENGINES,
    MODELS,
    MarketDescription,
    ModelDescription,
    Target,
    in_order_of_need,
    index_name,
)

FORMAT = 1
_AT_MARKET = ["engine", "mean_reversion", "correlation"]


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
    model = _model(top.section("model"), names) if "model" in top.values else None
    if model and model.target and not top.problems:
        wanted = model.target.index, "swaptions" if model.target.to == "swaptions" else "caps"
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
        structures,
    )


def _model(section: Section, names: list[str]) -> ModelDescription | None:
    if "file" in section.values:
        section.allow("file")
        with section.checking("file"):
            saved = Section.read(section.folder / section.get("file", str, default=""), section.problems)
            saved.allow("model")
            section = saved.section("model")
        if "file" in section.values:
            return None
    with section.checking("type"):
        kind = look_up(section.get("type", str, default="hull-white"), {name: name for name in MODELS}, "a model")
        keys = list(MODELS[kind].parameters)
        section.allow("type", *keys, "step_dates", "calibrate")
        target = _target(section.section("calibrate"), names) if "calibrate" in section.values else None
        fitted = (
            {"volatility", *(keys if target and target.method == "least-squares" else ())}
            if "calibrate" in section.values
            else set()
        )
        parameters = {}
        for key in keys:
            value = section.get(key, float, list, default=None if key in fitted else REQUIRED)
            with section.checking(key):
                if value is not None:
                    parameters[key] = [number(item, "it") for item in (value if isinstance(value, list) else [value])]
        steps = [date_entry(section, "step_dates", date) for date in section.get("step_dates", list, default=[])]
        if target and target.method == "bootstrap" and (steps or "volatility" in parameters):
            section.fault("a bootstrap finds volatility and step_dates; remove them, or calibrate")
        return ModelDescription(kind, parameters, tuple(filter(None, steps)), target)
    return None


def _target(section: Section, names: list[str]) -> Target | None:
    section.allow("index", "to", "strike", "coterminal", "method", "strict")
    with section.checking():
        index = index_name(section.get("index", str, default=REQUIRED) or next(iter(names), ""), names)
        products = {name: name for name in ("caps", "caplets", "swaptions")}
        to = look_up(section.get("to", str, default=REQUIRED) or "caps", products, "something to calibrate to")
        strike, coterminal = section.get("strike", float, str), section.get("coterminal", str)
        chosen = coterminal if to == "swaptions" else strike
        if (strike if to == "swaptions" else coterminal) is not None:
            raise InputError("strike chooses caps and caplets, and coterminal chooses swaptions")
        if isinstance(strike, str) and (fold_name(strike) != "atm" or to == "caplets"):
            raise InputError(f'strike {strike!r} must be a decimal, or for caps "ATM"')
        if isinstance(strike, int | float) and not abs(strike) <= 0.3:
            raise InputError(f"strike {strike} must be a decimal: 4% is 0.04")
        methods = {name: name for name in ("bootstrap", "least-squares")}
        method = look_up(
            section.get("method", str, default="bootstrap" if chosen is not None else "least-squares"),
            methods,
            "a method",
        )
        if chosen is None and (method == "bootstrap" or to == "caplets"):
            raise InputError(f"this calibration to {to} needs {'coterminal' if to == 'swaptions' else 'a strike'}")
        if coterminal is not None:
            period(coterminal, "coterminal")
        return Target(
            index,
            to,
            method,
            "ATM" if isinstance(strike, str) else strike,
            coterminal,
            section.get("strict", bool, default=False),
        )
    return None

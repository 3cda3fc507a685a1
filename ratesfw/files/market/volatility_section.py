"""The `[volatilities]` tables of a market file."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from ratesfw.claims import HIGHEST_VOLATILITY
from ratesfw.engines.quoted.structures import Structure
from ratesfw.engines.quoted.volatility import Product, checked_keying
from ratesfw.files.market.entries import table_entry
from ratesfw.files.market.future_options import read_future_option_volatilities
from ratesfw.files.market.own_objects import own_structure
from ratesfw.files.market.smiles import read_smiles
from ratesfw.files.market.volatilities import read_cap_volatilities, read_swaption_volatilities
from ratesfw.files.tables import TableOptions
from ratesfw.files.tables.python_data import Named, TableSource
from ratesfw.files.tables.toml_section import Section
from ratesfw.foundation.errors import FileError, InputError, Problem
from ratesfw.market.description import FutureOptions, SurfaceSettings, Volatilities, index_name
from ratesfw.market.quote_rows import VolatilityTable
from ratesfw.market.volatilities.caplet_smiles import checked_interpolation

_SETTINGS = [setting.name for setting in dataclasses.fields(SurfaceSettings)]
_PRODUCTS: dict[str, tuple[Product, Callable[[TableSource, TableOptions], VolatilityTable]]] = {
    "caps": ("caplet", read_cap_volatilities),
    "swaptions": ("swaption", read_swaption_volatilities),
}
_OF_CAPS: dict[str, Callable[[Any], Any]] = {"keyed_by": checked_keying, "interpolation": checked_interpolation}


class VolatilitySections(NamedTuple):
    """As in `MarketDescription`."""

    tables: dict[tuple[str, str], Volatilities]
    future_options: dict[str, FutureOptions]
    settings: dict[str, SurfaceSettings]
    structures: dict[tuple[str, str], Structure]


def read_volatility_sections(section: Section, names: list[str]) -> VolatilitySections:
    found = VolatilitySections({}, {}, {}, {})
    for name in section.values:
        own = section.section(name)
        own.allow("caps", "swaptions", "smiles", "futures_options", *_OF_CAPS, *_SETTINGS)
        for product, (option, read) in _PRODUCTS.items():
            with own.checking(product):
                if product in own.values and (
                    structure := own_structure(own, product, option, index_name(name, names))
                ):
                    found.structures[index_name(name, names), product] = structure
                    _refuse_settings_of_tables(own, product)
                elif file := table_entry(own, product, "kind", "shift"):
                    found.tables[index_name(name, names), product] = _of_known_kind(file[0], read(*file[:2]), file[2])
        for setting, checked in _OF_CAPS.items():
            if (value := own.get(setting, str)) is not None:
                with own.checking(setting):
                    if "caps" not in own.values:
                        raise InputError("is for caps, and there is no file of them")
                    if caps := found.tables.get(key := (index_name(name, names), "caps")):
                        found.tables[key] = dataclasses.replace(caps, **{setting: checked(value)})
        with own.checking("smiles"):
            if file := table_entry(own, "smiles", "kind", "shift", "by"):
                index, smiles = index_name(name, names), read_smiles(*file[:2], file[2].get("by", str))
                found.tables[index, "smiles"] = _of_known_kind(file[0], smiles, file[2])
        with own.checking("futures_options"):
            if file := table_entry(own, "futures_options"):
                quotes = read_future_option_volatilities(*file[:2])
                found.future_options[index_name(name, names)] = FutureOptions(str(file[0]), quotes)
        if given := _settings(own):
            with own.checking():
                found.settings[index_name(name, names)] = given
    return found


def _refuse_settings_of_tables(section: Section, product: str) -> None:
    is_alone = section.values.keys().isdisjoint({"caps", "swaptions", "smiles", "futures_options"} - {product})
    for key in section.values.keys() & {"smiles", *_SETTINGS}:
        if is_alone if key == "extrapolate" else product == "swaptions":
            section.fault(f"has no effect on your own structure of {product}", key)
    if product == "caps" and "interpolation" in section.values:
        section.fault("has no effect on your own structure of caps", "interpolation")


def _settings(section: Section) -> SurfaceSettings | None:
    given = {key: section.get(key, bool) for key in ("extrapolate", "smooth")}
    given |= {key: section.get(key, float) for key in ("beta", "sabr_shift", "flat_from")}
    given = {key: value for key, value in given.items() if value is not None}
    for key in given.keys() - {"extrapolate"}:
        if not section.values.keys() & {"smiles", "swaptions"}:
            section.fault("is for swaption smiles, and there is no file of them", key)
    return SurfaceSettings(**given) if given else None


def _of_known_kind(path: Path | Named, table: VolatilityTable, entry: Section) -> Volatilities:
    kind, shift = entry.get("kind", str, default=table.kind), entry.get("shift", float)
    if kind not in HIGHEST_VOLATILITY or table.kind not in (None, kind):
        said = (
            f"holds {table.kind} volatilities, not {kind} ones"
            if table.kind
            else "does not say what its volatilities are"
        )
        advice = '{"data": ..., "kind": "normal"}' if entry.is_data else f'{{ file = "{path.name}", kind = "normal" }}'
        raise InputError(f'{path.name} {said}; write {advice}, or "lognormal"')
    if shift is not None and (kind == "normal" or not 0 <= shift <= 0.3 or any(quote.shift for quote in table.quotes)):
        raise InputError(
            f"shift {shift} must be a decimal, for lognormal volatilities that have no shifts of their own"
        )
    doubtful = [quote for quote in table.quotes if kind == "normal" and table.kind is None and quote.volatility > 0.05]
    if doubtful:
        message = f'{doubtful[0].volatility:g} is too large for a normal volatility; set units to "percent" or "bp"'
        raise FileError([Problem(str(path), message, doubtful[0].line)])
    quotes = tuple(dataclasses.replace(quote, shift=shift or quote.shift) for quote in table.quotes)
    return Volatilities(str(path), dataclasses.replace(table, kind=kind, quotes=quotes))

"""The entries of a market's mapping that are the user's own QuantLib objects."""

from collections.abc import Mapping

import QuantLib as ql

from ratesfw.engines.quoted.structures import STRUCTURES, Structure
from ratesfw.engines.quoted.volatility import Product
from ratesfw.files.tables.toml_section import Section
from ratesfw.foundation.curves import Curve
from ratesfw.foundation.errors import InputError
from ratesfw.foundation.native import require
from ratesfw.market.description import OwnCurve

OWN_CURVE_KEYS = "curve", "index"


def own_indexes(curves: Section) -> dict[str, ql.IborIndex]:
    """By the name of its curve's table, each `index` that is given there."""
    indexes = {}
    for name, entry in curves.values.items():
        if curves.is_data and isinstance(entry, Mapping) and entry.get("index") is not None:
            with curves.checking(name):
                require(entry["index"], ql.IborIndex, "index", "a QuantLib index, such as ql.Sofr(curve)")
                indexes[name] = entry["index"]
    return indexes


def own_curve(section: Section, index: ql.IborIndex | None) -> OwnCurve:
    """Its `curve`, or else that of its index."""
    of_index = None if index is None else index.forwardingTermStructure()
    curve = Curve.of(section.values.get("curve", of_index))
    if not curve.handle:
        raise InputError("the curve is an empty handle; link it first")
    if of_index and Curve.of(of_index).target() != curve.target():
        raise InputError("the index forecasts from another curve; give one of the two")
    return OwnCurve(curve.handle, _quotes(section))


def own_structure(section: Section, key: str, product: Product, index_name: str) -> Structure | None:
    """A volatility structure, alone or as the `structure` beside its `quotes`; None if the entry is anything else."""
    value = section.values.get(key)
    if isinstance(value, Mapping) and section.is_data and "structure" in value:
        entry = section.inner(key, value)
        entry.allow("structure", "quotes")
        value, quotes = value["structure"], _quotes(entry)
    elif isinstance(value, (ql.TermStructure, *(kinds[1] for kinds in STRUCTURES.values()))):
        quotes = {}
    else:
        return None
    require(value, STRUCTURES[product], "it", f"a ql.{STRUCTURES[product][0].__name__} or its handle")
    return Structure(value, index_name, quotes, section.get("keyed_by", str) if product == "caplet" else None)


def _quotes(section: Section) -> dict[str, ql.SimpleQuote]:
    quotes = section.section("quotes").values
    for name, quote in quotes.items():
        require(quote, ql.SimpleQuote, f"the quote {name!r}", "a ql.SimpleQuote")
    return dict(quotes)

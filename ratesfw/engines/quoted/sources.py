"""From what a user gives an engine as its volatility to the source that pricers read."""

from typing import Protocol, TypeAlias

import QuantLib as ql

from ratesfw.claims import VolatilityKind
from ratesfw.engines.quoted.sabr import Sabr, SabrVolatility
from ratesfw.engines.quoted.structures import STRUCTURES, Structure, StructureHandle, StructureVolatility
from ratesfw.engines.quoted.surface import Surface, SurfaceVolatility
from ratesfw.engines.quoted.volatility import Keying, OneVolatility, VolatilitySource, checked_keying
from ratesfw.foundation import older_quantlib
from ratesfw.foundation.arrays import number
from ratesfw.foundation.errors import InputError, MarketDataError
from ratesfw.foundation.native import Parameter, Proxy, explained, require


class HasStructure(Protocol):
    """Stripped caplets, or anything else that holds a QuantLib volatility structure."""

    @property
    def structure(self) -> ql.VolatilityTermStructure: ...


QuotedVolatility: TypeAlias = (
    Parameter | ql.VolatilityTermStructure | StructureHandle | Surface | Sabr | HasStructure | Structure
)


def kind_of(given: object) -> VolatilityKind:
    """The kind of the volatilities that something holds. A number or a quote is normal."""
    if isinstance(given, Surface):
        return given.priced_kind
    if isinstance(given, Sabr):
        return given.kind
    given = given.handle if isinstance(given, Structure) else getattr(given, "structure", given)
    for structure_class, handle_class in (STRUCTURES["caplet"], STRUCTURES["swaption"]):
        if isinstance(given, structure_class | handle_class):
            with explained("the volatility structure cannot be read; link its handle first", MarketDataError):
                handle: Proxy = handle_class(given) if isinstance(given, structure_class) else given
                return "normal" if older_quantlib.is_normal(handle) else "lognormal"
    return "lognormal" if isinstance(given, STRUCTURES["bond option"]) else "normal"


def volatility_source(
    kind: VolatilityKind,
    given: object,
    shift: float = 0.0,
    day_count: ql.DayCounter | None = None,
    keyed_by: Keying | None = None,
) -> VolatilitySource:
    shift = number(shift, "shift")
    checked_keying(keyed_by)
    if isinstance(given, Structure):
        return StructureVolatility(kind, given.product, given.handle, shift, given.keyed_by, given)
    if not isinstance(given, Surface) and hasattr(given, "structure"):  # as stripped caplets have
        given, keyed_by = given.structure, keyed_by or getattr(given, "keyed_by", None)
    if keyed_by is not None and not isinstance(given, STRUCTURES["caplet"]):
        raise InputError("keyed_by is for a QuantLib optionlet structure; leave it out")
    if day_count is not None:
        if isinstance(given, (Surface, *(kind for kinds in STRUCTURES.values() for kind in kinds))):
            raise InputError("a volatility structure has its own day count; leave day_count out")
        require(day_count, ql.DayCounter, "day_count", "a QuantLib day counter")
    if isinstance(given, Surface | Sabr):
        if kind != kind_of(given):
            engine = "BachelierEngine" if kind == "lognormal" else "BlackEngine"
            raise InputError(f"this {type(given).__name__} prices with {kind_of(given)} volatilities; use {engine}")
        if shift:
            raise InputError(f"shift is {shift}, but a {type(given).__name__} has its own; leave shift out")
        return SurfaceVolatility(given) if isinstance(given, Surface) else SabrVolatility(given, day_count)
    for product, (structure_class, handle_class) in STRUCTURES.items():
        if isinstance(given, structure_class | handle_class):
            handle = handle_class(given) if isinstance(given, structure_class) else given
            return StructureVolatility(kind, product, handle, shift, keyed_by)
    return OneVolatility(kind, given, shift, day_count)

"""Reading the `[model]` table of a market file."""

from typing import Any

from ratesfw.files.market.entries import date_entry
from ratesfw.files.tables.toml_section import REQUIRED, Section
from ratesfw.foundation.arrays import number
from ratesfw.foundation.dates.schedules import period
from ratesfw.foundation.errors import InputError
from ratesfw.foundation.text import fold_name, look_up
from ratesfw.market.description import ModelDescription, Target, index_name
from ratesfw.market.model_types import MODELS, ModelType
from ratesfw.models.cheyette import CheyetteLaw
from ratesfw.models.two_factor_integrals import TwoFactorIntegrals

_WIDTH, _WIDEST = 0.02, 0.1
_TENORS, _EXPIRY = ["10Y", "2Y"], "5Y"  # of a correlation


def read_model(section: Section, names: list[str]) -> ModelDescription | None:
    """`names` are those of the market's curves."""
    if "file" in section.values:
        section.allow("file")
        with section.checking("file"):
            saved = Section.read(section.folder / section.get("file", str, default=""), section.problems)
            saved.allow("model")
            section = saved.section("model")
        if "file" in section.values:
            return None
    with section.checking("type"):
        name = look_up(section.get("type", str, default="hull-white"), {name: name for name in MODELS}, "a model")
        kind, is_fitted = MODELS[name], "calibrate" in section.values
        has_smile = issubclass(kind.kind.law_type, CheyetteLaw)
        section.allow("type", *kind.parameters, "step_dates", *["knots"] * has_smile, "calibrate")
        target = _target(section.section("calibrate"), names, kind) if is_fitted else None
        fitted = {*kind.volatilities, *(kind.parameters if target and target.method == "least-squares" else ())}
        parameters, knots = {}, tuple[tuple[float, ...], ...]()
        for key in kind.parameters:
            value = section.get(key, float, list, default=None if is_fitted and key in fitted else REQUIRED)
            with section.checking(key):
                if key == "volatility" and has_smile and "knots" in section.values:
                    knots, value = _knots(section.get("knots", list, default=[]), value)
                if value is not None:
                    parameters[key] = [number(item, "it") for item in (value if isinstance(value, list) else [value])]
        steps = [date_entry(section, "step_dates", date) for date in section.get("step_dates", list, default=[])]
        if target and target.method == "bootstrap" and (steps or "volatility" in parameters):
            section.fault("a bootstrap finds volatility and step_dates; remove them, or calibrate")
        return ModelDescription(name, kind, parameters, tuple(filter(None, steps)), target, knots)
    return None


def _knots(knots: list[Any], volatility: Any) -> tuple[tuple[tuple[float, ...], ...], list[Any]]:
    """Each is one list, or a list for every step. The volatilities come back end to end."""
    by_step = [
        own if own and isinstance(own, list) and isinstance(own[0], list) else [own] for own in (knots, volatility)
    ]
    sizes = [[len(step) if isinstance(step, list) else 0 for step in own] for own in by_step]
    if sizes[0] != sizes[1] or not all(sizes[0]):
        raise InputError(f"it needs a value for each of the knots, whose steps have {sizes[0]}, and not {sizes[1]}")
    states = tuple(tuple(number(x, "a knot") for x in step) for step in by_step[0])
    for step in (step for step in states if list(step) != sorted(set(step))):
        raise InputError(f"the knots {list(step)} must increase")
    return states, [value for step in by_step[1] for value in step]


def _target(section: Section, names: list[str], kind: ModelType) -> Target | None:
    has_smile, has_two_factors = (issubclass(kind.kind.law_type, law) for law in (CheyetteLaw, TwoFactorIntegrals))
    own_keys = [*["width"] * has_smile, *["correlation", "tenors", "expiry"] * has_two_factors]
    section.allow("index", "to", "strike", "coterminal", "method", "strict", *own_keys)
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
        width = _width(section, strike is None and (to == "caps" or coterminal is not None)) if has_smile else None
        methods = {name: name for name in ("bootstrap", "least-squares")}
        is_exact = (chosen is not None or width is not None) and "volatility" in kind.parameters
        method = look_up(
            section.get("method", str, default="bootstrap" if is_exact else "least-squares"), methods, "a method"
        )
        if method == "bootstrap" and "volatility" not in kind.parameters:
            raise InputError(f"a bootstrap finds a volatility, which {kind.kind.__name__} lacks; use least-squares")
        if chosen is None and width is None and (method == "bootstrap" or to == "caplets"):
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
            width,
            *(_correlation(section) if has_two_factors else ()),
        )
    return None


def _width(section: Section, is_to_smiles: bool) -> float | None:
    width: float | None = section.get("width", float, default=_WIDTH if is_to_smiles else None)
    if width is not None and not is_to_smiles:
        raise InputError("width is for co-terminal swaptions, or for caps at every strike")
    if width is not None and not 0 <= width <= _WIDEST:
        raise InputError(f"width {width} must be a decimal up to {_WIDEST}: 200 bp is 0.02")
    return width


def _correlation(section: Section) -> tuple[Any, ...]:
    value = section.get("correlation", float)
    if value is None:
        for key in (key for key in ("tenors", "expiry") if key in section.values):
            raise InputError(f"{key} is that of a correlation, and there is none")
        return ()
    tenors, expiry = section.get("tenors", list, default=_TENORS), section.get("expiry", str, default=_EXPIRY)
    if not -1 <= value <= 1:
        raise InputError(f"correlation {value} must lie between -1 and 1")
    if len(tenors) != 2 or period(tenors[0], "tenors") == period(tenors[1], "tenors"):
        raise InputError(f'tenors is {tenors}, but must be two that differ, such as ["10Y", "2Y"]')
    period(expiry, "expiry")
    return value, tuple(map(str, tenors)), expiry

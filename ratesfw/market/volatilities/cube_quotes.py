"""The quotes of a swaption cube, gathered by the expiry and the tenor of their swaption: its *nodes*."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ratesfw.engines.quoted.surface import QuotedNumber
from ratesfw.foundation.arrays import Bools, Floats, Ints, number
from ratesfw.foundation.dates.schedules import Tenor, whole_months
from ratesfw.foundation.errors import InputError, warn
from ratesfw.market.volatilities.naming import quote_rows, tenor_label

AtTheMoneyQuotes: TypeAlias = pd.DataFrame | Iterable[tuple[Tenor, Tenor, QuotedNumber]]
SmileQuotes: TypeAlias = pd.DataFrame | Iterable[tuple[Tenor, Tenor, float, QuotedNumber]]
Shifts: TypeAlias = float | Mapping[tuple[Tenor, Tenor], float]

_LARGEST_RATE = 0.5


@dataclass(frozen=True, eq=False)
class CubeQuotes:
    named: dict[str, QuotedNumber]
    node: Ints  # this and the next two are by quote
    level: Floats  # its strike, or its offset from the forward
    is_strike: Bools
    expiries: list[str]  # this and the rest are by node
    tenors: list[str]
    months: list[int]
    shift: Floats
    has_smile: Bools

    @classmethod
    def of(
        cls,
        name: str,
        at_the_money: AtTheMoneyQuotes | None,
        by_offset: SmileQuotes | None,
        by_strike: SmileQuotes | None,
        shifts: Shifts,
    ) -> "CubeQuotes":
        given: list[tuple[Any, ...]] = [
            (expiry, tenor, None, volatility, False)
            for expiry, tenor, volatility in quote_rows(at_the_money, "at_the_money", "expiry", "tenor", "volatility")
        ]
        given += [
            (*row, False) for row in quote_rows(by_offset, "by_offset", "expiry", "tenor", "offset", "volatility")
        ]
        given += [(*row, True) for row in quote_rows(by_strike, "by_strike", "expiry", "tenor", "strike", "volatility")]
        if not given:
            raise InputError("a cube needs at least one quote")

        nodes: dict[tuple[str, str], int] = {}
        named, at_the_money_names = dict[str, QuotedNumber](), set[str]()
        rows, disagreeing = [], []
        for expiry, tenor, level, volatility, is_strike in given:
            node = tenor_label(expiry, "expiry"), tenor_label(tenor)
            label = f"{name} swaption {node[0]}x{node[1]}"
            rate = 0.0 if level is None else round(number(level, f"the strike of {label}"), 12)
            if abs(rate) > _LARGEST_RATE:
                raise InputError(
                    f"the strike or offset of {label} is {rate:g}; give a decimal, such as 0.005 for 50 bp"
                )
            label += f" {100 * rate:.10g}%" if is_strike else f" {1e4 * rate:+.10g}bp" if rate else ""
            if level is not None and label in at_the_money_names:  # a smile usually repeats its quote at the money
                disagreeing += [label] if abs(_value(volatility, label) - _value(named[label], label)) > 1e-9 else []
                at_the_money_names.remove(label)
                continue
            if label in named:
                raise InputError(f"{label} is quoted twice")
            at_the_money_names |= {label} if level is None else set()
            named[label] = volatility
            rows.append((nodes.setdefault(node, len(nodes)), rate, is_strike))
        if disagreeing:
            more = f" and {len(disagreeing) - 5} more" if len(disagreeing) > 5 else ""
            warn(f"a smile's quote at the money differs from {', '.join(disagreeing[:5])}{more}, and is left out")

        node_of_quote, levels, are_strikes = (np.array(column) for column in zip(*rows, strict=True))
        expiries, tenors = map(list, zip(*nodes, strict=True))
        is_away = are_strikes | (levels != 0)
        return cls(
            named,
            node_of_quote,
            levels,
            are_strikes,
            expiries,
            tenors,
            months=[whole_months(tenor) for tenor in tenors],
            shift=_shifts(shifts, list(nodes)),
            has_smile=np.bincount(node_of_quote, is_away) > 0,
        )


def _value(quote: QuotedNumber, name: str) -> float:
    return number(quote.value() if hasattr(quote, "value") else quote, name)


def _shifts(shifts: Shifts, nodes: list[tuple[str, str]]) -> Floats:
    if isinstance(shifts, Mapping):
        by_node = {(tenor_label(expiry), tenor_label(tenor)): shift for (expiry, tenor), shift in shifts.items()}
        for expiry, tenor in by_node.keys() ^ set(nodes):
            raise InputError(f"{expiry}x{tenor} needs both a shift and a quote")
        values = np.array([number(by_node[node], "shift") for node in nodes])
    else:
        values = np.full(len(nodes), number(shifts, "shift"))
    if not (values.min() >= 0 and values.max() <= _LARGEST_RATE):
        raise InputError(f"a shift of {values[np.abs(values - 0.25).argmax()]:g} is no positive decimal: 3% is 0.03")
    return values

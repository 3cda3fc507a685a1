"""The rates at which amounts are turned into one reporting currency."""

import re
from collections.abc import Mapping, Sequence

from ratesfw.foundation.arrays import number
from ratesfw.foundation.errors import InputError, warn

_PAIR = re.compile(r"([A-Z]{3})/?([A-Z]{3})")


def exchange_rates(currencies: Sequence[str], reporting: str, fx: Mapping[str, float]) -> dict[str, float]:
    """What one unit of each currency is worth in the `reporting` one. A pair may be given either way round."""
    if not re.fullmatch("[A-Z]{3}", reporting):
        raise InputError(f"the reporting currency is {reporting!r}; give a code such as USD")
    rates = {reporting: 1.0}
    for pair, given in fx.items():
        found, rate = _PAIR.fullmatch(str(pair).strip().upper()), number(given, f"the rate of {pair}")
        if not found or found[1] == found[2] or reporting not in found.groups():
            raise InputError(f"{pair!r} is no pair of {reporting} and another currency, written as EURUSD is")
        if not 1e-9 < rate < 1e9:
            raise InputError(f"the rate of {pair} is {rate:g}, and must be positive")
        other, worth = (found[1], rate) if found[2] == reporting else (found[2], 1 / rate)
        if other in rates:
            raise InputError(f"there are two rates between {other} and {reporting}; give one")
        if other not in currencies:
            warn(f"the rate of {pair} has no effect, for no trade is in {other}")
        rates[other] = worth
    for currency in currencies:
        if currency not in rates:
            raise InputError(
                f"amounts in {reporting} need the rate {currency}{reporting}, the {reporting} that one {currency} "
                f"buys, or its inverse {reporting}{currency}; give it in fx"
            )
    return rates

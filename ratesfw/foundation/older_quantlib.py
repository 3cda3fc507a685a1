"""What the wheels from QuantLib 1.39 on do not all have: found another way, or refused by name."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import wraps
from typing import Any, TypeAlias

import QuantLib as ql

from ratesfw.foundation.errors import UnsupportedError

_VERSION = tuple(int(part) for part in re.findall(r"\d+", ql.__version__)[:2])
_YEARS = range(1990, 2111)  # in which changed holidays are looked for
_NO_CURVE = ql.YieldTermStructureHandle()

Changes: TypeAlias = tuple[Sequence[ql.Date], Sequence[ql.Date]]
SHOWS_CHANGED_HOLIDAYS = hasattr(ql.Calendar, "addedHolidays")
_CHANGING = {
    name: getattr(ql.Calendar, name) for name in ("addHoliday", "removeHoliday", "resetAddedAndRemovedHolidays")
}
_known_changes: dict[str, Changes] = {}  # by a calendar's name


def has(version: str) -> bool:
    return tuple(map(int, version.split("."))) <= _VERSION


def require_quantlib(version: str, feature: str) -> None:
    if not has(version):
        raise UnsupportedError(f"{feature} needs QuantLib {version} or later, and this is {ql.__version__}")


def classes(*names: str) -> tuple[type, ...]:
    """Those of QuantLib's that this wheel has, for `isinstance`."""
    return tuple(getattr(ql, name) for name in names if hasattr(ql, name))


def changed_holidays_of(calendar: ql.Calendar) -> Changes:
    """Those that have been added, and those that have been removed. An older wheel shows them only by undoing them."""
    if SHOWS_CHANGED_HOLIDAYS:
        return calendar.addedHolidays(), calendar.removedHolidays()
    add, remove, reset = _CHANGING.values()
    now = _holidays(calendar)
    reset(calendar)
    by_rule = _holidays(calendar)
    added, removed = ([ql.Date(day) for day in sorted(days)] for days in (now - by_rule, by_rule - now))
    for change, dates in ((add, added), (remove, removed)):
        for date in dates:
            change(calendar, date)
    return added, removed


def changed_holidays_of_standard(calendar: ql.Calendar, standard: ql.Calendar) -> Changes:
    """The same, but quick, for a calendar that shares its holidays with the `standard` one of its name."""
    if SHOWS_CHANGED_HOLIDAYS:
        return calendar.addedHolidays(), calendar.removedHolidays()
    if (name := calendar.name()) not in _known_changes:
        _known_changes[name] = changed_holidays_of(standard)
    return _known_changes[name]


def _holidays(calendar: ql.Calendar) -> set[int]:
    days: set[int] = set()
    for year in _YEARS:
        with suppress(RuntimeError):  # some calendars only know recent years
            days.update(
                map(ql.Date.serialNumber, calendar.holidayList(ql.Date(1, 1, year), ql.Date(31, 12, year), True))
            )
    return days


def _noticed(method: Callable[..., None]) -> Callable[..., None]:
    @wraps(method)
    def change(*arguments: Any) -> None:
        _known_changes.clear()
        method(*arguments)

    return change


# Reading a calendar again for every trade would be several times slower, so these methods say when that is needed.
if not SHOWS_CHANGED_HOLIDAYS:
    for _name, _method in _CHANGING.items():
        setattr(ql.Calendar, _name, _noticed(_method))


def is_normal(volatilities: Any) -> bool:
    """Of caplet or swaption volatilities, or their handle. In an older wheel only QuantLib's own engines can tell."""
    if hasattr(volatilities, "volatilityType"):
        return bool(volatilities.volatilityType() == ql.Normal)
    volatilities.dayCounter()  # which fails for an empty handle
    volatilities = _as_handle(volatilities)
    is_caplet = isinstance(volatilities, ql.OptionletVolatilityStructureHandle)
    try:
        (ql.BachelierCapFloorEngine if is_caplet else ql.BachelierSwaptionEngine)(_NO_CURVE, volatilities)
    except RuntimeError:
        return False
    return True


def displacement(caplets: Any) -> float:
    """An older wheel gives it away only when it refuses another."""
    if hasattr(caplets, "displacement"):
        return float(caplets.displacement())
    try:
        if not is_normal(caplets):
            ql.BlackCapFloorEngine(_NO_CURVE, _as_handle(caplets), 0.0)
    except RuntimeError as error:
        return float(str(error).rpartition(":")[2])
    return 0.0


def _as_handle(volatilities: Any) -> Any:
    if isinstance(volatilities, ql.OptionletVolatilityStructure):
        return ql.OptionletVolatilityStructureHandle(volatilities)
    is_structure = isinstance(volatilities, ql.SwaptionVolatilityStructure)
    return ql.SwaptionVolatilityStructureHandle(volatilities) if is_structure else volatilities

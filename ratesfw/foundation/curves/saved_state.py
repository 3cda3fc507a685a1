"""Putting QuantLib's global state back."""

import gc
from collections.abc import Iterable, Mapping
from typing import Self

import QuantLib as ql

from ratesfw.foundation import older_quantlib
from ratesfw.foundation.arrays import NULL
from ratesfw.foundation.dates import to_quantlib
from ratesfw.foundation.native import Watch, despite_observers, evaluation_date_observable

Fixings = dict[int, float]
"""Rates by date."""

SETTINGS = "includeReferenceDateEvents", "includeTodaysCashFlows", "enforcesTodaysHistoricFixings"
_BOOTSTRAPPED = {kind for kind in ql.YieldTermStructure.__subclasses__() if hasattr(kind, "freeze")}


def set_evaluation_date(date: ql.Date | None) -> None:
    """Set the date, or with None let it follow the clock."""
    try:
        _move_to(date)
    except RuntimeError:
        # A bootstrapped curve keeps its old reference date if one of its observers fails, as a `ql.HullWhite` does when
        # it reads the curve halfway through the move. A frozen curve tells no observer, so move again with all frozen.
        curves = [one for one in gc.get_objects() if type(one) in _BOOTSTRAPPED]
        for curve in curves:
            curve.freeze()
        for step in (ql.Settings.instance().evaluationDate + 1, date):
            with despite_observers():
                _move_to(step)
        for curve in curves:
            with despite_observers():
                curve.unfreeze()


def _move_to(date: ql.Date | None) -> None:
    if date is None:
        ql.Settings.instance().resetEvaluationDate()
    else:
        ql.Settings.instance().evaluationDate = date


def stored_fixings(index: ql.InterestRateIndex) -> Fixings:
    """Asking QuantLib for a fixing that it lacks stores a null, which is none."""
    series = index.timeSeries()
    stored = zip(series.dates(), series.values(), strict=True)
    return {date.serialNumber(): rate for date, rate in stored if abs(rate) < NULL}


def add_fixings(index: ql.InterestRateIndex, fixings: Mapping[int, float]) -> None:
    """They take the place of any on the same dates."""
    with despite_observers():
        index.addFixings([to_quantlib(date) for date in fixings], list(fixings.values()), True)


def replace_fixings(index: ql.InterestRateIndex, fixings: Mapping[int, float]) -> None:
    """Observers are told once, at the end: QuantLib would keep the old fixings if one of them failed before that."""
    if not older_quantlib.has("1.44"):  # which cannot hold notifications back; a null is no fixing
        with despite_observers():
            index.clearFixings()
        add_fixings(index, dict.fromkeys(stored_fixings(index), ql.nullDouble()) | dict(fixings))
        return
    settings = ql.ObservableSettings.instance()
    were_enabled = settings.updatesEnabled()
    if were_enabled:
        settings.disableUpdates(True)
    try:
        index.clearFixings()
        add_fixings(index, fixings)
    finally:
        if were_enabled:
            with despite_observers():
                settings.enableUpdates()


class SavedState:
    """QuantLib's evaluation date and settings, and some indexes' fixings. Leaving a `with` block restores them."""

    def __init__(self, indexes: Iterable[ql.InterestRateIndex] = ()) -> None:
        settings = ql.Settings.instance()
        self._date = None if _follows_the_clock() else settings.evaluationDate
        self._flags = {name: getattr(settings, name) for name in SETTINGS}
        self._fixings: dict[str, tuple[ql.InterestRateIndex, Fixings]] = {}
        for index in indexes:
            self.add(index)

    def add(self, index: ql.InterestRateIndex) -> None:
        """Save one more index's fixings."""
        self._fixings.setdefault(index.name(), (index, stored_fixings(index)))

    def restore(self) -> None:
        settings = ql.Settings.instance()
        for index, fixings in self._fixings.values():
            replace_fixings(index, fixings)
        for name, value in self._flags.items():
            setattr(settings, name, value)
        set_evaluation_date(self._date)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.restore()


def _follows_the_clock() -> bool:
    """Whether the evaluation date is unset. QuantLib does not say, but anchoring an unset date notifies."""
    settings = ql.Settings.instance()
    if settings.evaluationDate != ql.Date.todaysDate():
        return False
    observable = evaluation_date_observable()
    watch = Watch(observable)
    set_evaluation_date(ql.Date.todaysDate())
    if watch.version:
        set_evaluation_date(None)
    return bool(watch.version)

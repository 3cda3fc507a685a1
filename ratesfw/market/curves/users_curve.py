"""A QuantLib curve of the user's own, as one of a market's."""

from collections.abc import Hashable, Mapping

import pandas as pd
import QuantLib as ql

from ratesfw.foundation.curves import Curve
from ratesfw.foundation.curves.session import Session
from ratesfw.foundation.errors import InputError, MarketDataError
from ratesfw.foundation.native import explained, moved_by
from ratesfw.market.curves.live_curve import LiveCurve, curve_table
from ratesfw.market.description import CurveDescription
from ratesfw.models import Model

_TENORS = ["1W", "1M", "3M", "6M", "9M", "1Y", "18M", *(f"{n}Y" for n in (*range(2, 13), 15, 20, 25, 30, 40, 50))]


class UsersCurve(LiveCurve):
    """The user builds it, and it follows its quotes and the date in whatever way it does. The market only reads it."""

    def __init__(self, name: str, description: CurveDescription) -> None:
        super().__init__(name, description)
        assert description.own is not None
        self.handle, self._own_quotes = description.own
        self.index = description.index.build(self.handle)

    @property
    def named_quotes(self) -> dict[str, ql.SimpleQuote]:
        return dict(self._own_quotes)

    def join(self, session: Session) -> None:
        self.index.ratesfw_reader = reader = Curve.of(self.handle)
        session.borrow(reader, self._require_todays)

    def build(self, discount: ql.YieldTermStructureHandle, model: Model | None, against: LiveCurve | None) -> None:
        self._require_todays()
        self.state()

    def described(self, *, for_today: bool) -> CurveDescription:
        return self.description

    def is_relinked(self) -> bool:
        """No bootstrap of the market's stands behind it."""
        return True

    def observables(self) -> list[ql.Observable]:
        return [self.handle]

    def state(self) -> Hashable:
        with explained(f"the {self.name} curve cannot be read", MarketDataError):
            return tuple(self.handle.discount(date) for date in self._dates().values()), super().state()

    def table(self) -> pd.DataFrame:
        """Its zero rates at the usual tenors, for QuantLib does not show which date belongs to which quote."""
        dates = self._dates()
        table = curve_table(self.name, self.handle, list(dates.values()))
        return table.assign(instrument="zero", term=list(dates), quote=table["zero_rate"])

    def _dates(self) -> dict[str, ql.Date]:
        start, end = self.handle.referenceDate(), self.handle.maxDate()
        return {tenor: date for tenor in _TENORS if (date := start + ql.Period(tenor)) <= end}

    def _require_todays(self) -> None:
        today = ql.Settings.instance().evaluationDate
        with explained(f"the {self.name} curve cannot be read", MarketDataError):
            start = self.handle.referenceDate()
        if start < today:
            raise MarketDataError(
                f"the {self.name} curve has the fixed reference date {start.ISO()}, before the market's {today.ISO()}"
            )


def curves_without_quotes(curves: Mapping[str, LiveCurve]) -> list[str]:
    """The user's curves that no quote moves. A quote that moves nothing is an error, for it would show no risk."""
    handles = {name: curve.handle for name, curve in curves.items() if isinstance(curve, UsersCurve)}
    unmoved = set(handles)
    for owner in handles:
        for name, quote in curves[owner].named_quotes.items():
            if owner not in (moved := moved_by(quote, name, handles)):
                raise InputError(f"the quote {name!r} does not move the {owner} curve; give those that it is built on")
            unmoved -= moved
    return sorted(unmoved)

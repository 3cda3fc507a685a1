"""Rights to exercise as contracts state them: with notice, with sums due on one date alone, and for two parties."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from ratesfw.claims.claims import Claims, Contingent, is_fixed_or_floating
from ratesfw.claims.exercise import Exercise
from ratesfw.claims.rows import Rows, nested
from ratesfw.foundation.arrays import Floats, Objects
from ratesfw.foundation.dates import Dates, iso
from ratesfw.foundation.errors import InputError

LONGEST_EARLY_FIXING = 14  # days before an exercise date; a rate that fixes sooner makes the option depend on the path


class Rights(Exercise):
    """An `Exercise` that is decided on `dates`, and takes effect on `effective` ones, when its fee is paid.

    It delivers the periods that start on or after the effective date; and those of the `extras` whose `start` is the
    date of the decision, such as the rest of a coupon that is running.

    With `their_fees` the counterparty can force the same exchange, for those fees. A fee is +∞ on a date on which the
    holder has no right, and one of theirs is −∞ on a date on which they have none.
    """

    effective: Objects  # this and the next two have an entry for each right, as `dates` has
    their_fees: Objects
    extras: Objects
    is_two_sided: bool

    def __init__(
        self,
        dates: Dates,
        effective: Dates,
        underlying: Sequence[Claims],
        extras: Sequence[Claims],
        fees: Floats,
        their_fees: Floats | None = None,
    ) -> None:
        for at in np.flatnonzero(np.diff(dates) <= 0):
            raise InputError(f"{iso(effective[at])} and {iso(effective[at + 1])} have one date of notice; keep one")
        underlying, extras = (tuple(table for table in tables if len(table)) for tables in (underlying, extras))
        depends_on_path = any(
            isinstance(table, Contingent) and (table.observable.known_on() < table.start).any() for table in extras
        )
        is_linear = all(map(is_fixed_or_floating, (*underlying, *extras))) and not depends_on_path
        Claims.__init__(
            self,
            dates[-1:],
            dates=nested([dates]),
            fees=nested([fees]),
            underlying=nested([underlying]),
            whole_periods=True,
            american=False,
            early=len(dates) > 1,
            is_linear=is_linear and their_fees is None,
            effective=nested([effective]),
            their_fees=nested([np.full(len(dates), -np.inf) if their_fees is None else their_fees]),
            extras=nested([extras]),
            is_two_sided=their_fees is not None,
            _currency=next((table._currency for table in underlying if table._currency), None),
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        Rows.__setstate__(self, state)

    def effective_from(self, first: int) -> Self:
        """One right, without the dates on which it would take effect before `first`. It has no row if none is left."""
        (kept,) = (effective >= first for effective in self.effective)
        if not kept.any():
            return self.take(np.zeros(0, dtype=np.int64))
        by_date = {
            name: nested([getattr(self, name)[0][kept]]) for name in ("dates", "effective", "fees", "their_fees")
        }
        return self.replace(**by_date)

    def at_spread(self, spread: float, today: int) -> Self:
        factors = [np.exp(-spread * (effective - today) / 365) for effective in self.effective]
        columns = {
            name: [tuple(table.at_spread(spread, today) for table in tables) for tables in getattr(self, name)]
            for name in ("underlying", "extras")
        }
        fees = {name: list(map(np.multiply, getattr(self, name), factors)) for name in ("fees", "their_fees")}
        return self.replace(**{name: nested(column) for name, column in (*columns.items(), *fees.items())})

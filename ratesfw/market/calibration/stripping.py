"""From flat cap volatilities to caplet volatilities."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import QuantLib as ql

from ratesfw.claims import Call, Periods, VolatilityKind
from ratesfw.engines.quoted.volatility import Keying
from ratesfw.foundation import older_quantlib
from ratesfw.foundation.conventions import Conventions
from ratesfw.foundation.curves import CurveLike
from ratesfw.foundation.dates.schedules import Tenor, period
from ratesfw.foundation.errors import CalibrationError
from ratesfw.instruments import Trade
from ratesfw.market.calibration.basket import OptionQuote
from ratesfw.market.volatilities import CapletSurface
from ratesfw.market.volatilities.cap_tables import optionlet_structure
from ratesfw.market.volatilities.caplet_surface import is_at_the_money
from ratesfw.market.volatilities.naming import quote_rows
from ratesfw.market.volatilities.unmet import report_unmet


@dataclass(frozen=True, eq=False)
class CapletVolatilities:
    """Stripped volatilities, which `BlackEngine` and `BachelierEngine` take as they are.

    `volatilities` has a row for the fixing that each caplet is `keyed_by`, and a column for each strike. `structure` is
    the same as a `ql.OptionletVolatilityStructure`, linear between those and flat beyond. `table` reprices each cap.

    Examples:
        >>> caplets = rf.strip_caplets(sofr, curve, [("1Y", 0.04, 0.008), ("2Y", 0.04, 0.009)])
        >>> caplets.volatilities[0.04].round(5).unique().tolist()
        [0.008, 0.00955]
    """

    volatilities: pd.DataFrame
    structure: ql.OptionletVolatilityStructure
    table: pd.DataFrame
    periods: Periods
    keyed_by: Keying = "first fixing"

    @property
    def unmet(self) -> list[str]:
        """The names of the caps that shorter ones already overprice."""
        return list(self.table.index[~self.table["met"]])

    def quotes(self, strike: float) -> list[OptionQuote]:
        """A quote for each caplet at one strike, to calibrate to."""
        caplets, structure = self.periods.pay(Call(strike)), self.structure
        kind: VolatilityKind = "normal" if older_quantlib.is_normal(structure) else "lognormal"
        found = [structure.volatility(ql.Date.from_date(date), strike) for date in self.volatilities.index.date]
        if not all(found):
            raise CalibrationError(f"some caplets at {strike:g} have no volatility, since {self.unmet} cannot be met")
        return [
            OptionQuote(
                Trade(caplets.take(np.array([at]))),
                volatility,
                kind=kind,
                shift=older_quantlib.displacement(structure),
                name=f"caplet {date:%Y-%m-%d} {strike:.4g}",
                keyed_by=self.keyed_by,
            )
            for at, (date, volatility) in enumerate(zip(self.volatilities.index, found, strict=True))
        ]

    def __repr__(self) -> str:
        return f"CapletVolatilities\n{self.volatilities!r}"


def strip_caplets(
    index: ql.IborIndex,
    curve: CurveLike,
    quotes: pd.DataFrame | Iterable[tuple[Tenor, float | str | None, float]],
    *,
    kind: VolatilityKind = "normal",
    shift: float = 0.0,
    conventions: Conventions | None = None,
    strict: bool = False,
    keyed_by: Keying | None = None,
    strikes_at_the_money: Mapping[Tenor, float] | None = None,
) -> CapletVolatilities:
    """Caplet volatilities that reprice standard caps, constant from one quoted maturity to the next at each strike.

    `quotes` are (tenor, strike, flat volatility), or a table of tenors by strikes. Overnight caplets are quarterly, and
    their variance runs off during the period. A cap that shorter ones already overprice leaves its caplets at zero, and
    is reported as by `bootstrap`. The result is a snapshot of today's curves. Quotes at the money, and `keyed_by`, are
    as for `CapletSurface`.
    """
    rows = quote_rows(quotes, "quotes", "tenor", "strike", "volatility")
    surface = CapletSurface(
        index,
        curve,
        rows,
        kind=kind,
        shift=shift,
        conventions=conventions,
        keyed_by=keyed_by,
        strikes_at_the_money=strikes_at_the_money,
        interpolation="linear",
    )
    names = pd.Index(
        [f"{tenor} cap " + ("ATM" if is_at_the_money(strike) else f"{strike:.4g}") for tenor, strike, _ in rows],
        name="quote",
    )
    caplets, dates = surface.caplets(), surface._strip().dates
    by_maturity = np.argsort([ql.Date(1, 1, 2000) + period(tenor) for tenor, _, _ in rows], kind="stable")
    table = surface.repricing().set_axis(names).iloc[by_maturity]
    report_unmet(table, strict)
    handles = [[ql.QuoteHandle(ql.SimpleQuote(value)) for value in row] for row in caplets.to_numpy().tolist()]
    structure = optionlet_structure(
        index, dates.listed_at, caplets.columns.to_numpy(), handles, kind, shift, surface.keyed_by
    )
    return CapletVolatilities(caplets, structure, table, dates.periods, surface.keyed_by)

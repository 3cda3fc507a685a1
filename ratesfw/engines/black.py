"""The engines that take a quoted volatility. Their formulas are in `engines/quoted`."""

from __future__ import annotations

from collections.abc import Hashable

import QuantLib as ql

from ratesfw.claims import Claims, Contingent, Group
from ratesfw.claims.par_yield import ParYieldSettlement
from ratesfw.engines.base import Engine
from ratesfw.engines.core.context import Context
from ratesfw.engines.core.legs import european_options
from ratesfw.engines.core.pricer import AnyPricer
from ratesfw.engines.core.rate_pricer import on_rates
from ratesfw.engines.quoted.caplets import CapletPricer
from ratesfw.engines.quoted.sources import QuotedVolatility, volatility_source
from ratesfw.engines.quoted.surface import SurfaceVolatility
from ratesfw.engines.quoted.swap_rates import ParYieldPricer
from ratesfw.engines.quoted.swaptions import SwaptionPricer
from ratesfw.engines.quoted.volatility import Keying, VolatilitySource
from ratesfw.foundation.curves import CurveLike
from ratesfw.foundation.errors import UnsupportedError


class _QuotedEngine(Engine):
    def __init__(
        self, curve: CurveLike, source: VolatilitySource, day_count: ql.DayCounter | None, forecast_unpublished: bool
    ) -> None:
        super().__init__(curve, forecast_unpublished=forecast_unpublished)
        if isinstance(source, SurfaceVolatility) and source.surface.is_cube_on_curves:
            raise UnsupportedError(f"the smiles of {source.surface!r} move with the curves; use MarketEngine")
        self._source, self.quoting_day_count = source, day_count

    def _shown(self) -> list[str]:
        return [*super()._shown(), f"volatility={self._source!r}"]

    def pricer(self, group: Group[Claims], context: Context) -> AnyPricer:
        if (caplets := on_rates(group)) and not caplets.claims.margined:
            return CapletPricer(caplets, context, self._source)
        if at_par_yield := group.of(ParYieldSettlement):
            return ParYieldPricer(at_par_yield, context, self._source)
        if isinstance(group.claims, Contingent):
            raise self.refusal(group.claims, "a model's engine, such as HjmEngine, for its convexity")
        if options := european_options(group, context):
            return SwaptionPricer(options, context, self._source)
        return self.fallback(group, context)

    def state(self) -> Hashable:
        return self._source.state()

    def observables(self) -> list[ql.Observable]:
        return self._source.observables()


class BlackEngine(_QuotedEngine):
    """Black's (1976) formula for caps, floors, digitals, swaptions and bond options, on rates plus `shift`.

    `volatility` is a number or a quote, on `day_count` (Actual/365 by default) from today; or a QuantLib optionlet,
    swaption or Black volatility structure, which brings its own day count and shift; or a `CapletSurface`, a
    `SwaptionVolatilities` or a `Sabr`.

    An optionlet structure may list an overnight caplet at its "last fixing", with a volatility that lasts until then,
    as QuantLib's strippers do; or at its "first fixing", with one that then runs off, as `strip_caplets` does. If
    that matters and the structure is not ratesfw's, `keyed_by` must say which.

    Examples:
        >>> npv(rf.Cap(sofr, dates, 0.04, notional=1e6), rf.BlackEngine(curve, 0.25))
        4369
    """

    def __init__(
        self,
        curve: CurveLike,
        volatility: QuotedVolatility,
        shift: float = 0.0,
        *,
        day_count: ql.DayCounter | None = None,
        forecast_unpublished: bool = False,
        keyed_by: Keying | None = None,
    ) -> None:
        source = volatility_source("lognormal", volatility, shift, day_count, keyed_by)
        super().__init__(curve, source, day_count, forecast_unpublished)


class BachelierEngine(_QuotedEngine):
    """Bachelier's formula for the same products as `BlackEngine`, from a normal volatility: 0.01 is 100 bp a year.

    Examples:
        >>> npv(rf.Cap(sofr, dates, 0.04, notional=1e6), rf.BachelierEngine(curve, 0.01))
        4394
    """

    def __init__(
        self,
        curve: CurveLike,
        volatility: QuotedVolatility,
        *,
        day_count: ql.DayCounter | None = None,
        forecast_unpublished: bool = False,
        keyed_by: Keying | None = None,
    ) -> None:
        source = volatility_source("normal", volatility, 0.0, day_count, keyed_by)
        super().__init__(curve, source, day_count, forecast_unpublished)

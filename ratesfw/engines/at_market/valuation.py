"""A book in which each claim has its own method: quoted formulas, models of its own, the market's model, simulation."""

from collections.abc import Hashable, Sequence
from contextlib import ExitStack
from typing import Protocol

import numpy as np
import pandas as pd
import QuantLib as ql

from ratesfw.claims import Claims, Group, Holdings, Valuation
from ratesfw.engines.at_market.own_model import CALIBRATION_COLUMNS
from ratesfw.engines.at_market.routing import DISCOUNTING, MODEL, Parts, ToSimulate
from ratesfw.engines.at_market.vega import HasOwnModels, readers_of, surface_vegas
from ratesfw.engines.core.context import Context
from ratesfw.engines.core.pricer import AnyPricer, Columns
from ratesfw.engines.core.rate_pricer import ForwardPricer
from ratesfw.engines.core.valuation import Built, ClaimValues, LiveValuation, StandardErrors
from ratesfw.engines.quoted.surface import SurfaceVolatility
from ratesfw.engines.simulation.pricers import PathPricer
from ratesfw.engines.simulation.quantities import Quantities
from ratesfw.engines.simulation.simulators import SimulatorSource
from ratesfw.engines.simulation.valuation import PathPricerSource, Simulation
from ratesfw.foundation.arrays import Floats, Ints
from ratesfw.foundation.curves import IndexLink
from ratesfw.foundation.errors import UnsupportedError

SIMULATION, OWN_PRICER = "simulation", "user's pricer"
_FROM_CUBES = ("swaption volatility", "equivalent swaption", "own calibration", "par-yield formula", "cms replication")


class _Engine(PathPricerSource, Protocol):
    def surfaces(self) -> list[SurfaceVolatility]: ...
    def other_observables(self) -> list[ql.Observable]: ...
    def state_of_cubes(self) -> Hashable: ...
    @property
    def has_cubes_apart_from_curves(self) -> bool: ...
    @property
    def has_stepped_model(self) -> bool: ...


class MarketValuation(Simulation):
    """It is a simulation only for the claims that need one, and those share their paths."""

    engine: _Engine

    def has_analytic_holdings(self) -> bool:
        """A move of the curves may also strip the caplets or fit the model again, which holdings would not see."""
        return all(map(self._reads_only_cubes, self.current().built.pricers))

    def state_for_risk(self) -> Hashable | None:
        return self.engine.state_of_cubes()

    def curve_reader(self) -> None:
        return None

    def split_for_risk(self) -> list[tuple[Ints, Valuation]]:
        """The trades whose holdings tell all are not priced again with the others, unless they share paths."""
        built, is_repriced = self.current().built, np.zeros(len(self.batch), dtype=bool)
        for pricer in built.pricers:
            is_repriced[pricer.owner] |= not self._reads_only_cubes(pricer)
        if is_repriced.all() or not is_repriced.any() or _simulated(built):
            return []
        sets = np.flatnonzero(~is_repriced), np.flatnonzero(is_repriced)
        return [(own, type(self)(self.engine, self.batch.take(own))) for own in sets]

    def holdings(self) -> Holdings:
        self._refuse_simulated_hedges()
        built = self.current().built
        for source in (one for one in self.engine.surfaces() if one.surface.is_cube_on_curves):
            readers = (one for pricer in _quoted(built) for one in readers_of(pricer, self.current().discounts))
            if any(source.look_ups_of(reader.values)[0] for reader in readers):
                raise UnsupportedError(
                    f"smiles that are lognormal, by strike or with a sabr_shift move with the curves, as those of "
                    f"{source.surface!r} do, which hedge() would not see; use Portfolio.quote_risk or delta"
                )
        return self._holdings(all(pricer.has_holdings for pricer in built.pricers))

    def shifted(self, spread: float) -> Floats:
        """The surfaces see the moved curves too, so that the volatilities stay as they are quoted."""
        now = self.current()
        with ExitStack() as shifting:
            for surface in {source.surface for source in self.engine.surfaces()}:
                shifting.enter_context(surface.on_shifted_curves(spread))
            return self._at_prices(now.built, now.shifted_prices(spread))

    def methods(self) -> list[str]:
        by_trade: list[dict[str, None]] = [{} for _ in range(len(self.batch))]
        for pricer in self.current().built.pricers:
            for trade in np.unique(pricer.owner).tolist() if pricer.method != DISCOUNTING else ():
                by_trade[trade][pricer.method] = None
        return [", ".join(sorted(methods)) or DISCOUNTING for methods in by_trade]

    def calibrations(self) -> pd.DataFrame:
        now = self.current()
        tables = [one.calibration(now.discounts) for one in now.built.pricers if isinstance(one, HasOwnModels)]
        if not tables:
            return pd.DataFrame(columns=CALIBRATION_COLUMNS).astype({"trade": int, "met": bool})
        return pd.concat(tables).sort_values("trade", kind="stable", ignore_index=True)

    def volatility_risk(self, quotes: Sequence[ql.SimpleQuote]) -> dict[int, Floats]:
        now, session = self.current(), self.engine.discount.session
        # A quote that does more than stand in a surface, or a pricer that may read it unseen, needs a revaluation.
        if any(pricer.method == OWN_PRICER for pricer in now.built.pricers):
            return {}
        elsewhere = {id(one) for one in (*self.engine.other_observables(), *(session.model_quotes if session else ()))}
        wanted = {id(quote) for quote in quotes} - elsewhere
        surfaces = [one for one in self.engine.surfaces() if wanted & set(map(id, one.surface.quotes.values()))]
        quoted = _quoted(now.built) if surfaces else []
        readers, by_id = [one for pricer in quoted for one in readers_of(pricer, now.discounts)], dict[int, Floats]()
        for source in surfaces:
            vegas = surface_vegas(source, readers, len(self.batch))
            for quote, column in zip(source.surface.quotes.values(), vegas.T, strict=True):
                by_id[id(quote)] = by_id.get(id(quote), 0.0) + column
        self._require_finite(np.ravel(list(by_id.values())), "vega")
        return {at: by_id[id(quote)] for at, quote in enumerate(quotes) if id(quote) in wanted and id(quote) in by_id}

    def _reads_only_cubes(self, pricer: AnyPricer) -> bool:
        """Whether it has holdings, and reads no volatilities but those of cubes that do not move with the curves."""
        return pricer.method == DISCOUNTING or (
            pricer.has_holdings and pricer.method in _FROM_CUBES and self.engine.has_cubes_apart_from_curves
        )

    def _links(self) -> list[IndexLink]:
        """An option on a bond is compared with swaps on the cube's index."""
        return [*self.batch.links, *(source.surface.link for source in self.engine.surfaces())]

    def _make_pricers(self, groups: list[Group[Claims]], context: Context) -> list[AnyPricer]:
        engine, pricers = self.engine, list[AnyPricer]()
        quantities = Quantities(is_costly=engine.has_stepped_model)
        for group in groups:
            chosen = (engine.registered_pricer(group.claims) or engine.pricer)(group, context)
            for pricer in chosen.pricers if isinstance(chosen, Parts) else [chosen]:
                if isinstance(pricer, ToSimulate):
                    try:
                        pricers.append(engine.path_pricer(Group(pricer.claims, pricer.owner), context, quantities))
                    except UnsupportedError:
                        raise pricer.refusal from None
                    pricers[-1].method = SIMULATION
                else:
                    pricer.method = pricer.method or (DISCOUNTING if type(pricer) is ForwardPricer else OWN_PRICER)
                    pricers.append(pricer)
        if any(isinstance(pricer, PathPricer) for pricer in pricers):
            self._source = SimulatorSource.of(engine.model, quantities.close(), context)
        return pricers

    def _prepare(self, built: Built, law: object) -> None:
        (Simulation if _simulated(built) else LiveValuation)._prepare(self, built, law)

    def _claim_values(self, built: Built, discounts: Floats) -> ClaimValues:
        if _simulated(built):
            return super()._claim_values(built, discounts)
        values = LiveValuation._claim_values(self, built, discounts)
        return values._replace(errors=StandardErrors(np.zeros(len(self.batch)), 0.0))

    def _columns(self, built: Built, discounts: Floats) -> list[Columns]:
        columns = (Simulation if _simulated(built) else LiveValuation)._columns(self, built, discounts)
        methods = (np.full(len(pricer.owner), pricer.method, dtype=object) for pricer in built.pricers)
        return [own | {"method": method} for own, method in zip(columns, methods, strict=True)]


def _quoted(built: Built) -> list[AnyPricer]:
    return [pricer for pricer in built.pricers if pricer.method not in (DISCOUNTING, MODEL, SIMULATION)]


def _simulated(built: Built) -> list[AnyPricer]:
    return [pricer for pricer in built.pricers if isinstance(pricer, PathPricer)]
